package cli

import (
	"flag"
	"fmt"
	"io"

	"github.com/sbiproxy/sbiproxy/configs"
)

var checkCommand = command{
	name:    "check",
	args:    "-config FILE",
	summary: "validate a config file and print the effective settings",
	details: "Defaults and SBIPROXY_* variables are applied, and secrets are masked. No port or\n" +
		"store is opened. The exit status is 0 for a good file and 1 for a bad one.",
	examples: []example{
		{"sbiproxy check -config sbiproxy.yaml", "check a file before a restart or reload"},
		{"sbiproxy check", "print the defaults"},
	},
	define: func(flags *flag.FlagSet) action {
		path := configFlag(flags)
		quiet := flags.Bool("quiet", false, "print only faults and warnings")
		return func(std Streams, args []string) error {
			if *path == "" && len(args) > 0 {
				*path, args = args[0], args[1:]
			}
			if err := noArguments(args); err != nil {
				return err
			}
			if *quiet {
				std.Out = io.Discard
			}
			return check(std, *path)
		}
	},
}

// configFlag declares -config. It refuses an empty name, which is more likely
// an unset shell variable than a wish for the defaults.
func configFlag(flags *flag.FlagSet) *string {
	path := new(string)
	flags.Func("config", "read the settings from this YAML `file`", func(value string) error {
		if *path = value; value == "" {
			return usagef("the file name is empty")
		}
		return nil
	})
	return path
}

func check(std Streams, path string) error {
	config, err := configs.Load(path)
	if err != nil {
		return err
	}
	for _, warning := range config.Warnings() {
		fmt.Fprintf(std.Err, "sbiproxy: warning: %s\n", warning)
	}
	if err := config.WriteYAML(std.Out); err != nil || config.SMSC.SubscribersFile == "" {
		return err
	}
	_, err = fmt.Fprintf(std.Out, "# Numbers in smsc.subscribers and smsc.subscribersFile: %d\n", len(config.SMSC.AllSubscribers()))
	return err
}
