package history

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestAdviceNamesOnlyKeysThatExist(t *testing.T) {
	reference, err := os.ReadFile("../../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	dotted, named := regexp.MustCompile(`\b[a-z]+\.[a-z]\w+`), 0
	for _, table := range []map[string]meaning{smsCauses, smsOutcomes, packetOutcomes, requestCauses} {
		for code, m := range table {
			for _, key := range dotted.FindAllString(m.advice, -1) {
				if named++; !strings.Contains(string(reference), "`"+key+"`") && !strings.Contains(string(reference), "`"+key+"[]") {
					t.Errorf("the advice on %s names %s, which is no setting", code, key)
				}
			}
		}
	}
	if named == 0 {
		t.Error("no advice names a key")
	}
}
