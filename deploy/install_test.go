package deploy_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

var release = flag.Bool("release", false, "build and try a release archive, which compiles everything afresh")

func run(t *testing.T, variables []string, line ...string) string {
	t.Helper()
	command := exec.Command(line[0], line[1:]...)
	command.Dir, command.Env = testenv.Root(t), append(os.Environ(), variables...)
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", line, err, output)
	}
	return string(output)
}

// expectMainJob runs a binary in an empty folder, where it must relay a request,
// log it with the subscriber masked, and serve the console.
func expectMainJob(t *testing.T, binary string) {
	const supi = "imsi-001010000000001"
	producer := sbihttp.Start(t, sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message { return &sbi.Message{Status: 204} }))
	node := testnode.New(t)
	node.Binary = binary
	node.Configure(fmt.Sprintf(`
log: {access: 1}
overload: {maxLag: 0s}
sets: [{id: set1, nfType: SMSF, instances: [{id: 5a7c1f0e-0000-4000-8000-000000000001, apiRoot: %q}]}]`, producer.APIRoot()))
	node.Start()
	if resp := sbihttp.Dial(t, node.APIRoot()).ServeSBI(t.Context(), &sbi.Message{Method: "DELETE", Path: sbi.OpDeactivate.Path(supi)}); resp.Status != 204 {
		t.Errorf("the relay answered %d %s", resp.Status, resp.Body)
	}
	if status, _ := node.Call("GET", "/console/main.js", ""); status != 200 {
		t.Errorf("the console answered %d", status)
	}
	node.Stop()
	if log := node.Log(); !strings.Contains(log, `"subscriber":"imsi-***001"`) || strings.Contains(log, supi) {
		t.Error("the access log does not mask the subscriber")
	}
}

func TestGoInstallGivesABinaryThatRunsAnywhere(t *testing.T) {
	bin := t.TempDir()
	run(t, []string{"GOBIN=" + bin}, "go", "install", "-buildvcs=false", ".")
	expectMainJob(t, filepath.Join(bin, "sbiproxy"))
}

func TestReleaseArchiveRunsAnywhere(t *testing.T) {
	if !*release {
		t.Skip("needs -release")
	}
	dist, name := t.TempDir(), "sbiproxy-v9.9.9-"+runtime.GOOS+"-"+runtime.GOARCH
	run(t, []string{"DIST=" + dist, "VERSION=v9.9.9"}, "deploy/release", runtime.GOOS+"/"+runtime.GOARCH)
	run(t, nil, "tar", "-C", dist, "-xzf", filepath.Join(dist, name+".tar.gz"))
	binary := filepath.Join(dist, name, "sbiproxy")
	if version := run(t, nil, binary, "version"); !strings.HasPrefix(version, "sbiproxy v9.9.9 ") {
		t.Errorf("the version is %s", version)
	}
	run(t, nil, binary, "check", "-config", filepath.Join(dist, name, "configs", "proxy.yaml"))
	expectMainJob(t, binary)
}
