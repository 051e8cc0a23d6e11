// Package deploy_test checks the files in this folder against the binary.
package deploy_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

func read(t *testing.T, name string) []byte {
	t.Helper()
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

type probe struct {
	HTTPGet struct{ Path, Port string } `yaml:"httpGet"`
}

type container struct {
	Ports []struct {
		Name string
		Port int `yaml:"containerPort"`
	}
	Readiness probe `yaml:"readinessProbe"`
	Liveness  probe `yaml:"livenessProbe"`
}

func TestKubernetesManifestFitsItsConfig(t *testing.T) {
	var configMap struct{ Data map[string]string }
	var deployment struct {
		Spec struct {
			Template struct {
				Spec struct{ Containers []container }
			}
		}
	}
	decoder := yaml.NewDecoder(bytes.NewReader(read(t, "kubernetes.yaml")))
	for _, document := range []any{&configMap, &deployment} {
		if err := decoder.Decode(document); err != nil {
			t.Fatal(err)
		}
	}
	config, err := configs.Parse("kubernetes.yaml", []byte(configMap.Data["sbiproxy.yaml"]), nil)
	if err != nil {
		t.Fatal(err)
	}
	pod := deployment.Spec.Template.Spec.Containers[0]
	listening := map[string]int{"sbi": config.Listen.Port(), "admin": config.Admin.Port()}
	for _, port := range pod.Ports {
		if port.Port != listening[port.Name] {
			t.Errorf("port %s is %d, and the config has %d", port.Name, port.Port, listening[port.Name])
		}
	}

	node := testnode.New(t)
	node.Configure("store: memory")
	node.Env = []string{"SBIPROXY_ADMIN_TOKEN=0123456789abcdef"}
	node.Start()
	for _, p := range []probe{pod.Readiness, pod.Liveness} {
		if status, body := node.Call("GET", p.HTTPGet.Path, ""); status != 200 || p.HTTPGet.Port != "admin" {
			t.Errorf("the probe %+v, which has no token, gets %d %s", p.HTTPGet, status, body)
		}
	}
}

func TestSystemdAcceptsTheUnits(t *testing.T) {
	analyze, err := exec.LookPath("systemd-analyze")
	if err != nil {
		t.Skip("needs systemd, which CI does not install")
	}
	dir, args := t.TempDir(), []string{"verify", "--man=no"}
	programs := strings.NewReplacer("/usr/local/bin/sbiproxy", testnode.Binary(t), "/bin/kill", testenv.Program(t, "true"))
	for _, name := range []string{"sbiproxy.service", "sbiproxy.socket"} {
		unit := filepath.Join(dir, name)
		if err := os.WriteFile(unit, []byte(programs.Replace(string(read(t, name)))), 0o644); err != nil {
			t.Fatal(err)
		}
		args = append(args, unit)
	}
	if output, err := exec.Command(analyze, args...).CombinedOutput(); err != nil || bytes.Contains(output, []byte("sbiproxy")) {
		t.Errorf("%v\n%s", err, output)
	}
}
