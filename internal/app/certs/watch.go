// Package certs loads certificates and keys from PEM files, and loads them
// again when the files change.
package certs

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

const (
	// Polling sees what notification misses, such as the swap of a symbolic
	// link by which Kubernetes renews a secret.
	pollInterval = time.Second
	largestFile  = 4 << 20
)

// Source is some files and the way to make a value of them.
type Source[T any] struct {
	paths []string
	// parse gets the content of each path, or nil for a path that is empty.
	parse func(contents [][]byte) (*T, error)
}

// Load reads the files once.
func (s Source[T]) Load() (*T, error) {
	contents, err := s.read()
	if err != nil {
		return nil, err
	}
	return s.parse(contents)
}

func (s Source[T]) read() (contents [][]byte, err error) {
	contents = make([][]byte, len(s.paths))
	for i, path := range s.paths {
		if path != "" {
			var failure error
			contents[i], failure = readFile(path)
			err = errors.Join(err, failure)
		}
	}
	return contents, err
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, largestFile+1))
	if len(content) > largestFile {
		return nil, fmt.Errorf("%s is larger than %d bytes", path, largestFile)
	}
	return bytes.TrimPrefix(content, []byte("\ufeff")), err
}

// Watched is the latest good value of a Source.
type Watched[T any] struct {
	source Source[T]
	value  atomic.Pointer[T]
	log    *zap.Logger

	mu    sync.Mutex
	seen  [][]byte
	timer clock.Timer
}

// Watch loads the files, and follows them until Close. A change that cannot be
// loaded, such as a certificate whose key is yet to come, leaves the old value.
func (s Source[T]) Watch(c clock.Clock, log *zap.Logger) (*Watched[T], error) {
	contents, err := s.read()
	if err != nil {
		return nil, err
	}
	value, err := s.parse(contents)
	if err != nil {
		return nil, err
	}
	files := strings.TrimSpace(strings.Join(s.paths, " "))
	w := &Watched[T]{source: s, seen: contents, log: log.With(zap.String("files", files))}
	w.value.Store(value)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.timer = clock.OrSystem(c).AfterFunc(pollInterval, w.poll)
	return w, nil
}

// Current returns the value, which nobody may change. It does not block.
func (w *Watched[T]) Current() *T { return w.value.Load() }

// Close ends the watch. The value stays usable.
func (w *Watched[T]) Close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer != nil {
		w.timer.Stop()
		w.timer = nil
	}
}

func (w *Watched[T]) poll() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer == nil {
		return
	}
	defer w.timer.Reset(pollInterval)
	contents, err := w.source.read()
	if slices.EqualFunc(contents, w.seen, bytes.Equal) {
		return
	}
	w.seen = contents
	var value *T
	if err == nil {
		value, err = w.source.parse(contents)
	}
	if err != nil {
		w.log.Warn("changed certificates or keys cannot be loaded; the old ones stay", zap.Error(err))
		return
	}
	w.value.Store(value)
	w.log.Info("certificates or keys reloaded")
}
