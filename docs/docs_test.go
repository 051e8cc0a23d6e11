// Package docs_test keeps the pages true to the tree.
package docs_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// capturesIn returns the first group of each match in a file.
func capturesIn(t *testing.T, path, pattern string) (captures []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(read(t, path), -1) {
		captures = append(captures, match[1])
	}
	return captures
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func pages() []string {
	paths, _ := filepath.Glob("*.md")
	return append(paths, "../README.md", "../CONTRIBUTING.md")
}

func TestEveryTestThatAPageCitesExists(t *testing.T) {
	var declared []string
	err := filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			declared = append(declared, capturesIn(t, path, `(?m)^func ((?:Test|Fuzz|Benchmark)\w+)\(`)...)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, page := range pages() {
		for _, name := range capturesIn(t, page, `\b((?:Test|Fuzz|Benchmark)[A-Z0-9]\w+)`) {
			// A benchmark is cited as a pattern for -bench, which may stand for several.
			if !slices.ContainsFunc(declared, func(d string) bool { return d == name || name[0] == 'B' && strings.HasPrefix(d, name) }) {
				t.Errorf("%s cites %s, which does not exist", page, name)
			}
		}
	}
}

var notInAnchors = regexp.MustCompile(`[^\pL\pN _-]`)

func anchorsOf(t *testing.T, page string) (anchors []string) {
	for _, heading := range capturesIn(t, page, `(?m)^#+ (.*)`) {
		anchors = append(anchors, strings.ReplaceAll(notInAnchors.ReplaceAllString(strings.ToLower(heading), ""), " ", "-"))
	}
	return anchors
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	for _, page := range pages() {
		for _, link := range capturesIn(t, page, `\]\(([^):]+)\)`) {
			file, anchor, _ := strings.Cut(link, "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil || anchor != "" && !slices.Contains(anchorsOf(t, target), anchor) {
				t.Errorf("%s links to %s, which does not exist", page, link)
			}
		}
	}
}

func expectOnConformancePage(t *testing.T, names []string) {
	t.Helper()
	if len(names) == 0 {
		t.Fatal("found nothing to look for")
	}
	page := read(t, "conformance.md")
	for _, name := range names {
		if !regexp.MustCompile(`(?i)[^\w-]` + regexp.QuoteMeta(name) + `[^\w-]`).MatchString(page) {
			t.Errorf("conformance.md does not list %s", name)
		}
	}
}

func TestConformancePageListsEveryOperationAndCause(t *testing.T) {
	names := capturesIn(t, "../codec/sbi/problem.go", `Cause\w+ += "(\w+)"`)
	for _, op := range sbi.Operations() {
		names = append(names, op.API.Name, op.Method+" "+strings.TrimSuffix("/"+op.Collection+"/{"+op.KeyName+"}/"+op.Action, "/"))
	}
	for i := range names {
		names[i] = strings.TrimSuffix(names[i], "/{}")
	}
	expectOnConformancePage(t, names)
}

func TestConformancePageListsEveryHeaderOfTheSpecification(t *testing.T) {
	expectOnConformancePage(t, capturesIn(t, filepath.Join(testenv.OpenAPI(t), "TS29500_CustomHeaders.abnf"), `= *"3gpp-Sbi-([\w-]+):`))
}
