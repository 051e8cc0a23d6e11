version: "2"
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, misspell, nolintlint, unconvert, unparam]
  settings:
    depguard:
      rules:
        codec:
          list-mode: lax
          files: ["${config-path}/codec/**", "!$test"]
          deny: [{pkg: github.com/sbiproxy/sbiproxy, desc: "imports run one way: see docs/architecture.md"}]
          allow:
            - github.com/sbiproxy/sbiproxy/codec
        routing:
          list-mode: lax
          files: ["${config-path}/routing/**", "!$test"]
          deny: [{pkg: github.com/sbiproxy/sbiproxy, desc: "imports run one way: see docs/architecture.md"}]
          allow:
            - github.com/sbiproxy/sbiproxy/codec
            - github.com/sbiproxy/sbiproxy/routing
            - github.com/sbiproxy/sbiproxy/internal/base
        proxy:
          list-mode: lax
          files: ["${config-path}/proxy/**", "!$test"]
          deny: [{pkg: github.com/sbiproxy/sbiproxy, desc: "imports run one way: see docs/architecture.md"}]
          allow:
            - github.com/sbiproxy/sbiproxy/codec
            - github.com/sbiproxy/sbiproxy/routing
            - github.com/sbiproxy/sbiproxy/proxy
            - github.com/sbiproxy/sbiproxy/internal/base
        nfs:
          list-mode: lax
          files: ["${config-path}/nfs/**", "!$test"]
          deny: [{pkg: github.com/sbiproxy/sbiproxy, desc: "imports run one way: see docs/architecture.md"}]
          allow:
            - github.com/sbiproxy/sbiproxy/codec
            - github.com/sbiproxy/sbiproxy/nfs
            - github.com/sbiproxy/sbiproxy/internal/base
        base:
          list-mode: lax
          files: ["${config-path}/internal/base/**", "!$test"]
          deny: [{pkg: github.com/sbiproxy/sbiproxy, desc: "imports run one way: see docs/architecture.md"}]
          allow:
            - github.com/sbiproxy/sbiproxy/codec
            - github.com/sbiproxy/sbiproxy/internal/base
    errcheck:
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
