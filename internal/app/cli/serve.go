package cli

import (
	"context"
	"flag"
	"os"
	"os/signal"
	"syscall"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/app/logging"
	"github.com/sbiproxy/sbiproxy/internal/app/node"
)

var serveCommand = command{
	name:    "serve",
	args:    "[-config FILE]",
	summary: "run the proxy and its embedded NFs",
	details: "With no file, every embedded NF runs on loopback beside a lab of simulated peers.\n" +
		"SIGHUP reloads the file. SIGTERM or Ctrl-C finishes the requests in flight; a\n" +
		"second one stops at once.",
	examples: []example{
		{"sbiproxy", "try it out, with simulated phones"},
		{"sbiproxy -config sbiproxy.yaml", "serve a core"},
	},
	define: func(flags *flag.FlagSet) action {
		path := configFlag(flags)
		return func(std Streams, args []string) error {
			if err := noArguments(args); err != nil {
				return err
			}
			return serve(std, *path)
		}
	},
}

func serve(std Streams, path string) error {
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGTERM, os.Interrupt, syscall.SIGHUP)
	defer signal.Stop(signals)

	listeners, err := node.InheritedListeners()
	if err != nil {
		return err
	}
	config, lab, err := settings(std, path)
	if err != nil {
		return err
	}
	level, err := zap.ParseAtomicLevel(config.Log.Level)
	if err != nil {
		return err
	}
	log := logging.New(std.Err, logging.Options{Level: level, Format: config.Log.Format, Subscribers: config.Log.Subscribers})
	options := node.Options{Log: log, Level: &level, Out: std.Out, Lab: lab, Listeners: listeners}
	if path != "" {
		options.Load = func() (*configs.Config, error) { return configs.Load(path) }
	}
	n, err := node.Start(config, options)
	if err != nil {
		return err
	}
	failure := run(n, signals)
	stop(n, signals, log)
	return failure
}

// settings reads the file or, with none, starts the lab and takes its settings.
func settings(std Streams, path string) (*configs.Config, *node.Lab, error) {
	if path != "" {
		config, err := configs.Load(path)
		return config, nil, err
	}
	lab, err := node.NewLab(std.Out, os.Environ())
	if err != nil {
		return nil, nil, err
	}
	return lab.Config, lab, nil
}

// run returns when the node should stop.
func run(n *node.Node, signals <-chan os.Signal) error {
	for {
		select {
		case failure := <-n.Exit():
			return failure
		case received := <-signals:
			if received != syscall.SIGHUP {
				return nil
			}
			_, _ = n.Reload() // it logs its result
		}
	}
}

func stop(n *node.Node, signals <-chan os.Signal, log *zap.Logger) {
	log.Info("stopping once the requests in flight have finished")
	ctx, hurry := context.WithCancel(context.Background())
	defer hurry()
	go func() {
		for ctx.Err() == nil {
			select {
			case received := <-signals:
				if received != syscall.SIGHUP {
					hurry()
				}
			case <-ctx.Done():
			}
		}
	}()
	if err := n.Stop(ctx); err != nil {
		log.Warn("stopped with requests in flight", zap.Error(err))
		return
	}
	log.Info("stopped")
}
