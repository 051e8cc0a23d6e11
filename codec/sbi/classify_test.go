package sbi

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
	"pgregory.net/rapid"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// The same cases on every run, unless -rapid.seed says otherwise.
func init() { _ = flag.Set("rapid.seed", "1") }

func TestTableHasEveryOperationOfTheOpenAPIFiles(t *testing.T) {
	var found []*Operation
	for api, file := range map[*API]string{
		APISMSF: "TS29540_Nsmsf_SMService", APINEFContext: "TS29541_Nnef_SMContext", APINEFSMService: "TS29541_Nnef_SMService",
		APISMFNIDD: "TS29542_Nsmf_NIDD", APIIPSMGW: "TS29577_Nipsmgw_SMService", APIRouter: "TS29577_Nrouter_SMService",
		APIIWMSC: "TS29579_Niwmsc_SMService",
	} {
		text, err := os.ReadFile(filepath.Join(testenv.OpenAPI(t), file+".yaml"))
		if err != nil {
			t.Fatal(err)
		}
		var doc struct {
			Info    struct{ Version string }
			Servers []struct{ URL string }
			Paths   map[string]map[string]yaml.Node
		}
		if err := yaml.Unmarshal(text, &doc); err != nil {
			t.Fatal(err)
		}
		if doc.Info.Version != api.FullVersion {
			t.Errorf("%s is version %s, the table says %s", file, doc.Info.Version, api.FullVersion)
		}
		for path, methods := range doc.Paths {
			for method := range methods {
				r := Classify(strings.ToUpper(method), strings.TrimPrefix(doc.Servers[0].URL, "{apiRoot}")+path)
				if r.Op == nil || r.API != api || strings.Trim(r.Key, "{}") != r.Op.KeyName {
					t.Fatalf("%s %s of %s gave %+v", method, path, file, r)
				}
				found = append(found, r.Op)
			}
		}
	}
	if len(found) != len(operations) {
		t.Errorf("the files have %d operations, the table %d", len(found), len(operations))
	}
}

func TestAnyKeySurvivesItsPath(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		op, key := rapid.SampledFrom(Operations()).Draw(t, "op"), rapid.StringN(1, -1, -1).Draw(t, "key")
		if r := Classify(op.Method, op.Path(key)+"?a=/b"); r.Op != op || op.KeyName != "" && r.Key != key {
			t.Fatalf("%s gave %+v", op.Path(key), r)
		}
	})
}

func TestClassifyDoesNotAllocate(t *testing.T) {
	path := OpUplinkSMS.Path("imsi-001010000000001")
	if n := testing.AllocsPerRun(100, func() { Classify("POST", path) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestNoSuchOperation(t *testing.T) {
	for _, c := range []struct {
		method, path string
		status       int
		cause, allow string
	}{
		{"POST", "/nsmsf-sms/v1/ue-contexts/x/sendsms", 400, CauseInvalidAPI, ""},
		{"GET", "/nudm-sdm/v2/x", 400, CauseInvalidAPI, ""},
		{"GET", "/nsmsf-sms/v2/ue-contexts/x", 501, "", ""},
		{"POST", "/nsmsf-sms/v2/ue-contexts/x", 405, "", "PUT, PATCH, DELETE"},
		{"PUT", "/nsmsf-sms/v2/ue-contexts/x/", 404, CauseResourceURINotFound, ""},
		{"POST", "/nsmsf-sms/v2/ue-contexts//sendsms", 404, CauseResourceURINotFound, ""},
		{"POST", "/nsmsf-sms/v2/ue-contexts/%zz/sendsms", 404, CauseResourceURINotFound, ""},
		{"POST", "/nsmsf-sms/v2/ue-contexts/x/sendsms/more", 404, CauseResourceURINotFound, ""},
	} {
		resp := NoSuchOperation(c.method, c.path)
		got := []string{ProblemOf(resp).Cause, resp.Header.Get("allow")}
		if Classify(c.method, c.path).Op != nil || resp.Status != c.status || !slices.Equal(got, []string{c.cause, c.allow}) {
			t.Errorf("%s %s: %d %q", c.method, c.path, resp.Status, got)
		}
	}
}

// Routing by path, and the token check, pass over an API whose NF type is unknown.
func TestEveryServiceNameOfTheNRFHasAnNFType(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(testenv.OpenAPI(t), "TS29510_Nnrf_NFManagement.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	var doc struct {
		Components struct {
			Schemas map[string]struct {
				AnyOf []struct{ Enum []string } `yaml:"anyOf"`
			}
		}
	}
	if err := yaml.Unmarshal(text, &doc); err != nil {
		t.Fatal(err)
	}
	if types := doc.Components.Schemas["NFType"].AnyOf[0].Enum; !slices.Equal(slices.Sorted(slices.Values(types)), slices.Sorted(slices.Values(NFTypes()))) {
		t.Errorf("the NF types are %v", types)
	}
	for _, name := range doc.Components.Schemas["ServiceName"].AnyOf[0].Enum {
		// The NEF's APIs for applications are not on the SBI, and an SCP's own are not relayed.
		if !strings.HasPrefix(name, "3gpp-") && !strings.HasPrefix(name, "nscp-") && KnownNFType(NFTypeOf(name)) == "" {
			t.Errorf("%s has the NF type %q", name, NFTypeOf(name))
		}
	}
}
