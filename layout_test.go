package toolgate_test

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

const modulePath = "github.com/toolgate/toolgate"

func goTool(t *testing.T, dir string, args ...string) string {
	t.Helper()
	cmd := exec.Command("go", args...)
	var stderr strings.Builder
	cmd.Dir, cmd.Stderr = dir, &stderr
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", strings.Join(args, " "), err, &stderr)
	}
	return string(output)
}

func TestPackagesImportOnlyLowerLayers(t *testing.T) {
	layer := map[string]int{}
	for i, names := range []string{
		"canon", "sign", "store", "relationship contextspec", "intent", "gate", "trace", "runpack", "pack session", "evidence", ".",
		"hook mcpgate service toolrun scenario", "agentrun", "schemas", "conformance", "examples",
	} {
		for name := range strings.FieldsSeq(names) {
			layer[name] = i + 1
		}
	}
	topOf := func(path string) string {
		top, _, _ := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(path+"/.", modulePath), "/"), "/")
		return top
	}
	for line := range strings.Lines(goTool(t, ".", "list", "-f", "{{.ImportPath}} {{join .Deps \" \"}}", "./...")) {
		paths := strings.Fields(line)
		own := topOf(paths[0])
		if strings.Contains(paths[0], "/internal/") {
			continue
		}
		if layer[own] == 0 {
			t.Errorf("%s is in no layer", paths[0])
		}
		for _, dep := range paths[1:] {
			if top := topOf(dep); strings.HasPrefix(dep, modulePath) && top != own && layer[top] >= layer[own] {
				t.Errorf("%s depends on %s", paths[0], dep)
			}
		}
	}
}

func TestTheCoreLinksNothingHeavy(t *testing.T) {
	heavy := regexp.MustCompile(`.*(modelcontextprotocol|database/sql|sqlite|pgx|wazero|cel\.dev|cel-go|gate/cel|antlr|openapi|opentelemetry|jsonschema).*`)
	if found := heavy.FindAllString(goTool(t, ".", "list", "-deps", ".", "./examples/gait"), 5); found != nil {
		t.Errorf("the root package or the gait command links %v", found)
	}
}

// An importer's go.sum covers the tests of every package that it links.
func TestTheCoresTestsLinkNothingHeavy(t *testing.T) {
	ours := `{{if and .Module .Module.Main}}{{.ImportPath}}{{end}}`
	core := strings.Fields(goTool(t, ".", "list", "-deps", "-f", ours, "."))
	linked := goTool(t, ".", append([]string{"list", "-deps", "-test"}, core...)...)
	heavy := regexp.MustCompile(`.*(modernc\.org|jackc|modelcontextprotocol|wazero|cel-go|chromedp|opentelemetry).*`)
	if found := heavy.FindAllString(linked, 5); found != nil {
		t.Errorf("the tests of the root package, or of one that it imports, link %v; move them to a package that it does not import, such as internal/acrossstores", found)
	}
}
