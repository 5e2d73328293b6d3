package server

import (
	"embed"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/toolgate/toolgate/internal/textfile"
)

//go:embed manual/*.md
var manualFiles embed.FS

// A topic is a role that a page plays. Its cues are words that ask for that role.
type topic struct {
	role, page, followup string
	cues                 []string
}

var topics = []topic{
	{"reasoning", "evidence", `Search for "trust lanes" to learn why a condition is Unknown.`,
		[]string{"why", "trust", "evidence", "security", "invariant"}},
	{"decision", "tools", `Search for "which tool" to learn what to call next.`,
		[]string{"which tool", "precheck", "scenario", "runpack", "start", "next"}},
	{"ontology", "specs", `Search for "comparator" or "provider" to learn how to write a condition.`,
		[]string{"schema", "provider", "comparator", "condition", "ret", "jsonpath"}},
	{"pattern", "recipes", `Search for "recipe" to see whole examples.`,
		[]string{"playbook", "workflow", "recipe", "integration", "example"}},
}

const markdownType = "text/markdown"

// A manual is the pages that can be searched and read.
type manual []page

type page struct {
	pageInfo
	uri, text string
	sections  []section
}

type pageInfo struct {
	ID    string `json:"doc_id"`
	Title string `json:"doc_title"`
	Role  string `json:"doc_role"`
}

type section struct {
	pageInfo
	Rank    int    `json:"rank"`
	Heading string `json:"heading"`
	Content string `json:"content"`
}

func loadManual(d docsSettings) (m manual, err error) {
	if !d.Enabled {
		return nil, nil
	}
	for _, t := range topics {
		data, err := manualFiles.ReadFile("manual/" + t.page + ".md")
		if err != nil {
			return nil, err
		}
		if d.IncludeDefault {
			m = append(m, newPage(t.page, "", t.role, string(data)))
		}
	}
	for _, extra := range d.ExtraPaths {
		err := filepath.WalkDir(extra, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() || path != extra && !strings.EqualFold(filepath.Ext(path), ".md") {
				return err
			}
			return m.addFile(path, d)
		})
		if err != nil {
			return nil, fmt.Errorf("docs.extra_paths: %w", err)
		}
	}
	return m, nil
}

func (m *manual) addFile(path string, d docsSettings) error {
	data, err := textfile.Load(path, int64(d.MaxDocBytes), textfile.UTF8)
	if err != nil {
		return err
	}
	id := strings.Map(func(r rune) rune {
		if r < unicode.MaxASCII && (unicode.IsLetter(r) || unicode.IsDigit(r)) {
			return unicode.ToLower(r)
		}
		return '_'
	}, strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)))
	added := newPage(id, "custom/", "pattern", strings.ToValidUTF8(string(data), "\uFFFD"))
	if slices.ContainsFunc(*m, func(p page) bool { return p.uri == added.uri }) {
		return fmt.Errorf("%s: another file has the id %q", path, id)
	}
	*m = append(*m, added)
	total := 0
	for _, p := range *m {
		total += len(p.text)
	}
	if len(*m) > d.MaxDocs || total > d.MaxTotalBytes {
		return fmt.Errorf("%s: with it the manual passes docs.max_docs or docs.max_total_bytes", path)
	}
	return nil
}

// newPage splits Markdown at its second- and third-level headings.
func newPage(id, folder, role, text string) page {
	p := page{pageInfo: pageInfo{id, id, role}, uri: "decision-gate://docs/" + folder + id, text: strings.ReplaceAll(text, "\r\n", "\n")}
	body := strings.TrimSpace(p.text)
	if first, rest, _ := strings.Cut(body, "\n"); strings.HasPrefix(first, "# ") {
		p.Title, body = strings.TrimSpace(first[2:]), rest
	}
	var content strings.Builder
	heading, fenced := p.Title, false
	flush := func() {
		p.sections = append(p.sections, section{pageInfo: p.pageInfo, Heading: heading, Content: strings.TrimSpace(content.String())})
		content.Reset()
	}
	for line := range strings.Lines(body) {
		fenced = fenced != strings.HasPrefix(line, "```")
		if fenced || !strings.HasPrefix(line, "## ") && !strings.HasPrefix(line, "### ") {
			content.WriteString(line)
			continue
		}
		flush()
		heading = strings.TrimSpace(strings.TrimLeft(line, "#"))
	}
	flush()
	return p
}

// resources returns the pages that clients may list and read.
func (s *Server) resources() manual {
	if !s.cfg.Docs.Resources {
		return nil
	}
	return s.manual
}
