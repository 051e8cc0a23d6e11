package relay

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// program is an outside server in a process group of its own.
type program struct {
	t            *testing.T
	address, dir string
	line         []string
	// watch reads its standard output, if that is wanted.
	watch   func(io.Reader)
	process *exec.Cmd
	watched chan struct{}
}

func newProgram(t *testing.T) *program {
	p := &program{t: t, address: testnode.FreeAddress(t), dir: t.TempDir(), watch: func(r io.Reader) { _, _ = io.Copy(io.Discard, r) }}
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			log, _ := os.ReadFile(filepath.Join(p.dir, "log"))
			t.Logf("the log of %s ends:\n%s", p.line[0], log[max(0, len(log)-1500):])
		}
	})
	return p
}

func (p *program) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

func (p *program) write(name, text string) string {
	path := filepath.Join(p.dir, name)
	p.must(os.WriteFile(path, []byte(text), 0o600))
	return path
}

func (p *program) start() {
	log, err := os.OpenFile(filepath.Join(p.dir, "log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	p.must(err)
	defer log.Close()
	process, watched := exec.Command(p.line[0], p.line[1:]...), make(chan struct{})
	process.Stderr, process.SysProcAttr = log, &syscall.SysProcAttr{Setpgid: true}
	output, err := process.StdoutPipe()
	p.must(err)
	p.must(process.Start())
	p.process, p.watched = process, watched
	go func() {
		defer close(watched)
		p.watch(output)
	}()
	testenv.Eventually(p.t, p.line[0]+" listens", func() bool {
		conn, err := net.Dial("tcp", p.address)
		return err == nil && conn.Close() == nil
	})
}

func (p *program) kill() {
	if p.process != nil {
		_ = syscall.Kill(-p.process.Process.Pid, syscall.SIGKILL) // it may have exited already
		<-p.watched
		_ = p.process.Wait()
		p.process = nil
	}
}

// logged counts a text in the program's log.
func (p *program) logged(text string) int {
	log, _ := os.ReadFile(filepath.Join(p.dir, "log"))
	return strings.Count(string(log), text)
}

// reload signals the master, and waits until it has logged that the old worker is gone.
func (p *program) reload(signal os.Signal) {
	const gone = "exited with code"
	before := p.logged(gone)
	p.must(p.process.Process.Signal(signal))
	testenv.Eventually(p.t, "the old worker of "+p.line[0]+" has exited", func() bool { return p.logged(gone) > before })
}

// startNginx ends each HTTP/2 connection with GOAWAY after 100 requests.
func startNginx(t *testing.T, path, origin string) *program {
	p, user := newProgram(t), ""
	if os.Getuid() == 0 {
		user = "user root;" // nobody could not enter the folder
	}
	p.line = []string{path, "-e", "stderr", "-p", p.dir, "-c", p.write("nginx.conf", fmt.Sprintf(`%s
daemon off; pid nginx.pid; error_log stderr notice;
events { worker_connections 2048; }
http {
  access_log off; keepalive_requests 100;
  client_body_temp_path a; proxy_temp_path b; fastcgi_temp_path c; uwsgi_temp_path d; scgi_temp_path e;
  client_max_body_size 2m; client_body_buffer_size 2m; proxy_max_temp_file_size 0;
  server {
    listen %s http2;
    location / { proxy_pass http://%s; proxy_http_version 1.1; proxy_next_upstream off; }
  }
}
`, user, p.address, origin))}
	p.start()
	return p
}

func startHAProxy(t *testing.T, path, origin string) *program {
	p := newProgram(t)
	p.line = []string{path, "-W", "-db", "-f", p.write("haproxy.cfg", fmt.Sprintf(`global
  nbthread 1
  maxconn 400
defaults
  mode http
  retries 0
  timeout connect 1m
  timeout client 2m
  timeout server 2m
listen producer
  bind %s proto h2
  server origin %s
`, p.address, origin))}
	p.start()
	return p
}

var (
	nghttpdRequest = regexp.MustCompile(`^\[id=(\d+)\].* recv \(stream_id=(\d+)\) :path: .*id=(\d+)`)
	nghttpdAnswer  = regexp.MustCompile(`^\[id=(\d+)\].* send HEADERS frame .*stream_id=(\d+)>`)
)

// startNghttpd echoes each body. By its log, it has processed the requests that it begins to answer.
func startNghttpd(t *testing.T, path string, l *ledger) *program {
	p := newProgram(t)
	host, port, _ := net.SplitHostPort(p.address)
	p.line = []string{path, "--no-tls", "--verbose", "--echo-upload", "--htdocs", p.dir, "--address", host, port}
	p.watch = func(output io.Reader) {
		streams := map[[2]string]uint64{}
		for lines := bufio.NewScanner(output); lines.Scan(); {
			line := lines.Text()
			if !strings.Contains(line, ":path") && !strings.Contains(line, "send HEADERS") {
				continue
			}
			if m := nghttpdRequest.FindStringSubmatch(line); m != nil {
				streams[[2]string(m[1:3])], _ = strconv.ParseUint(m[3], 10, 64)
			} else if m := nghttpdAnswer.FindStringSubmatch(line); m != nil {
				l.process(streams[[2]string(m[1:3])], "nghttpd", nil)
				delete(streams, [2]string(m[1:3]))
			}
		}
	}
	p.start()
	return p
}
