// Command sbiproxy is a protocol-aware proxy for the 5G service-based
// interface, with embedded SMS and NIDD network functions.
package main

import (
	"os"

	"github.com/sbiproxy/sbiproxy/internal/app/cli"
)

func main() {
	os.Exit(cli.Run(os.Args[1:], cli.Streams{In: os.Stdin, Out: os.Stdout, Err: os.Stderr}))
}
