package docs_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/base/compat"
)

func TestTheTableOfDeparturesIsTheCodes(t *testing.T) {
	var want strings.Builder
	want.WriteString("| `compat` | What sbiproxy does | The clause that it departs from |\n|---|---|---|\n")
	for _, row := range compat.Table {
		fmt.Fprintf(&want, "| `%s` | %s | %s |\n", row.Core, row.Behaviour, row.Clause)
	}
	if !strings.Contains(read(t, "cores.md"), "\n\n"+want.String()+"\n") {
		t.Errorf("cores.md should have this table:\n%s", &want)
	}
}
