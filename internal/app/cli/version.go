package cli

import (
	"flag"
	"fmt"
	"runtime"

	"github.com/sbiproxy/sbiproxy/internal/app/version"
)

var versionCommand = command{
	name:    "version",
	summary: "print the version",
	define: func(*flag.FlagSet) action {
		return func(std Streams, args []string) error {
			if err := noArguments(args); err != nil {
				return err
			}
			_, err := fmt.Fprintf(std.Out, "sbiproxy %s %s %s/%s\n", version.String(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
			return err
		}
	},
}
