package cli

import (
	"context"
	"flag"
	"os"
	"os/signal"
	"syscall"

	"github.com/sbiproxy/sbiproxy/internal/lab/demo"
)

var demoCommand = command{
	name:    "demo",
	summary: "play a story with simulated devices, and print each hop",
	details: "It takes a few seconds, on free loopback ports and a temporary store, and ignores\n" +
		"SBIPROXY_* variables. The exit status is 1 if a step goes wrong.",
	examples: []example{{"sbiproxy demo", "watch an SMS, a redirect, a failover and an overload"}},
	define: func(*flag.FlagSet) action {
		return func(std Streams, args []string) error {
			if err := noArguments(args); err != nil {
				return err
			}
			ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			// Piped into head, the demo must still live to remove its store.
			brokenPipes := make(chan os.Signal, 1)
			signal.Notify(brokenPipes, syscall.SIGPIPE)
			defer signal.Stop(brokenPipes)
			return demo.Run(ctx, std.Out)
		}
	},
}
