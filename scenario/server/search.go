package server

import (
	"cmp"
	"context"
	"slices"
	"strings"
)

type searchInput struct {
	unscoped
	Query       string `json:"query"`
	MaxSections *int   `json:"max_sections"`
}

type searchOutput struct {
	Sections  []section  `json:"sections"`
	Covered   []pageInfo `json:"docs_covered"`
	Followups []string   `json:"suggested_followups"`
}

func (s *Server) searchDocs(_ context.Context, _ *call, in searchInput) (out searchOutput, _ error) {
	const maxQueryBytes = 4096
	if len(in.Query) > maxQueryBytes {
		return out, invalidParams.errorf("/query: is longer than %d bytes", maxQueryBytes)
	}
	found := s.manual.search(strings.ToLower(in.Query))
	out.Sections = found[:min(len(found), max(or(in.MaxSections, 3), 1), s.cfg.Docs.MaxSections)]
	for i, section := range out.Sections {
		if out.Sections[i].Rank = i; !slices.Contains(out.Covered, section.pageInfo) {
			out.Covered = append(out.Covered, section.pageInfo)
		}
	}
	for _, t := range topics {
		if len(found) > 0 && !slices.ContainsFunc(out.Covered, func(p pageInfo) bool { return p.Role == t.role }) {
			out.Followups = append(out.Followups, t.followup)
		}
	}
	return out, nil
}

// search ranks the sections for a lower-case query. A blank one gets each role's opening.
func (m manual) search(query string) (found []section) {
	terms := strings.Fields(query)
	if len(terms) == 0 {
		for _, t := range topics {
			if i := slices.IndexFunc(m, func(p page) bool { return p.Role == t.role }); i >= 0 {
				found = append(found, m[i].sections[0])
			}
		}
		return found
	}
	type hit struct {
		section
		score, page int
	}
	var hits []hit
	bonus := roleBonus(query)
	for i, p := range m {
		for _, s := range p.sections {
			if score := 3*occurring(terms, s.Heading) + occurring(terms, s.Content); score > 0 {
				hits = append(hits, hit{s, score + bonus[p.Role], i})
			}
		}
	}
	slices.SortStableFunc(hits, func(a, b hit) int {
		return cmp.Or(b.score-a.score, a.page-b.page, strings.Compare(a.Heading, b.Heading))
	})
	for _, h := range hits {
		found = append(found, h.section)
	}
	return found
}

// roleBonus gives 2 to the role with the most cues in the query, and 1 to others with any.
func roleBonus(query string) map[string]int {
	bonus, best, most := map[string]int{}, "", 0
	for _, t := range topics {
		n := occurring(t.cues, query)
		if bonus[t.role] = min(n, 1); n > most {
			best, most = t.role, n
		}
	}
	bonus[best]++
	return bonus
}

func occurring(terms []string, text string) (n int) {
	text = strings.ToLower(text)
	for _, term := range terms {
		if strings.Contains(text, term) {
			n++
		}
	}
	return n
}
