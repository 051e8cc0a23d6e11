package cli

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"

	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

var storeCommand = command{
	name:    "store",
	args:    "export|import [FILE]",
	summary: "back up the embedded NFs' state, or restore it",
	details: "With no FILE, or with -, the backup goes to standard output or comes from standard\n" +
		"input. The store is that of the config file, unless -store names another. A folder\n" +
		"must not be in use; Redis may be. Import keeps the records that the store has\n" +
		"already, so it can be run again. A backup holds subscriber IDs and buffered data.",
	examples: []example{
		{"sbiproxy store export -config sbiproxy.yaml backup.jsonl", "back up the embedded NFs' state"},
		{"sbiproxy store import -config sbiproxy.yaml backup.jsonl", "restore it"},
		{"sbiproxy store export -store ./sbiproxy-data | sbiproxy store import -store redis://127.0.0.1", "move from a folder to Redis"},
	},
	define: func(flags *flag.FlagSet) action {
		path := configFlag(flags)
		var location string
		flags.Func("store", "use this folder or redis:// URL as the store's `location`", func(value string) error {
			// A fault is reported later, since package flag would quote the URL's password.
			if location = value; value == "" {
				return usagef("the location is empty")
			}
			return nil
		})
		overwrite := flags.Bool("overwrite", false, "on import, replace the records that the store has already")
		return func(std Streams, args []string) error {
			if len(args) == 0 || args[0] != "export" && args[0] != "import" {
				return usagef("write 'store export' or 'store import'")
			}
			file := "-"
			if len(args) > 1 {
				file = args[1]
			}
			if err := noArguments(args[min(len(args), 2):]); err != nil {
				return err
			}
			config, err := configs.Load(*path)
			if err != nil {
				return err
			}
			if location != "" {
				if err := config.Store.UnmarshalText([]byte(location)); err != nil {
					return err
				}
			}
			if args[0] == "export" {
				return exportStore(std, config, file)
			}
			return importStore(std, config, file, *overwrite)
		}
	},
}

// bulkPatience allows for a page of a backup being far more than one request's work.
const bulkPatience = 30

func withStore(config *configs.Config, existing bool, use func(store.Store) error) error {
	if config.Store == "memory" {
		return errors.New(`the store is "memory", which lasts only as long as its node; name a folder or Redis with -store`)
	}
	s, err := store.Open(string(config.Store), store.Options{
		Password: string(config.Redis.Password), Timeout: bulkPatience * config.Redis.Timeout,
		SkipReplicas: !config.Redis.WaitForReplicas, MustExist: existing})
	if errors.Is(err, store.ErrLocked) && existing {
		return fmt.Errorf("%s is in use; stop its node, or have the node write a backup with POST /api/store/backup on its admin port", config.Store)
	} else if err != nil {
		return err
	}
	return errors.Join(use(s), s.Close())
}

func exportStore(std Streams, config *configs.Config, file string) error {
	return withStore(config, true, func(s store.Store) (err error) {
		var n int
		if file == "-" {
			n, err = store.Export(context.Background(), s, std.Out)
		} else {
			n, err = store.ExportFile(context.Background(), s, file)
		}
		if err == nil {
			fmt.Fprintf(std.Err, "exported %d records from %s\n", n, config.Store)
		}
		return err
	})
}

func importStore(std Streams, config *configs.Config, file string, overwrite bool) error {
	backup := std.In
	if file != "-" {
		f, err := os.Open(file)
		if err != nil {
			return err
		}
		defer f.Close()
		if err := checkAndRewind(f); err != nil {
			return fmt.Errorf("%s: %w; nothing was imported", file, err)
		}
		backup = f
	}
	return withStore(config, false, func(s store.Store) error {
		written, kept, err := store.Import(context.Background(), s, backup, overwrite)
		fmt.Fprintf(std.Err, "imported %d records into %s\n", written, config.Store)
		if kept > 0 {
			fmt.Fprintf(std.Err, "kept %d that were there already; -overwrite replaces them\n", kept)
		}
		return err
	})
}

// checkAndRewind leaves a pipe, which can be read only once, to be checked as it is imported.
func checkAndRewind(f *os.File) error {
	if info, err := f.Stat(); err != nil || !info.Mode().IsRegular() {
		return err
	}
	if _, err := store.CheckBackup(f); err != nil {
		return err
	}
	_, err := f.Seek(0, io.SeekStart)
	return err
}
