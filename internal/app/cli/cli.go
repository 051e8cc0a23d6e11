// Package cli is the command line: a table of subcommands, one to a file.
package cli

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
)

// Streams are a command's standard input, output and error.
type Streams struct {
	In       io.Reader
	Out, Err io.Writer
}

// defaultCommand runs when the arguments name no other.
const defaultCommand = "serve"

// commands is in the order of the help text.
var commands = []command{
	serveCommand,
	checkCommand,
	sendCommand,
	storeCommand,
	demoCommand,
	decodeCommand,
	versionCommand,
}

// command is one subcommand.
type command struct {
	name     string
	args     string // what follows the name in the usage line
	summary  string // one line, in lower case
	details  string // paragraphs for its own help; optional
	examples []example
	// define declares the flags and returns the command's body.
	define func(flags *flag.FlagSet) action
}

// action runs a command with the arguments that are not flags.
type action func(std Streams, args []string) error

// example is a command line and what it does. A command's first is shown in
// the main help too.
type example struct{ line, purpose string }

// usageError is a mistake in the command line itself.
type usageError string

func (e usageError) Error() string { return string(e) }

func usagef(format string, args ...any) error { return usageError(fmt.Sprintf(format, args...)) }

// Exit statuses.
const (
	exitOK = iota
	exitFailure
	exitUsage
)

// Run runs the command that args name, and returns the exit status.
func Run(args []string, std Streams) int {
	name, args := splitCommand(args)
	if name == "help" && len(args) == 0 {
		printHelp(std.Out)
		return exitOK
	} else if name == "help" {
		name, args = args[0], []string{"-help"}
	}
	i := slices.IndexFunc(commands, func(c command) bool { return c.name == name })
	if i < 0 {
		fmt.Fprintf(std.Err, "sbiproxy: unknown command %q\n%s\n", name, hintFor(name))
		return exitUsage
	}
	err := commands[i].run(std, args)
	if _, misused := errors.AsType[usageError](err); misused {
		fmt.Fprintf(std.Err, "sbiproxy: %v\nRun 'sbiproxy help %s' for its usage.\n", err, name)
		return exitUsage
	} else if err != nil {
		fmt.Fprintf(std.Err, "sbiproxy: %s\n", strings.ReplaceAll(err.Error(), "\n", "\nsbiproxy: "))
		return exitFailure
	}
	return exitOK
}

func splitCommand(args []string) (name string, rest []string) {
	if len(args) == 0 {
		return defaultCommand, nil
	}
	switch first := args[0]; {
	case first == "-h", first == "-help", first == "--help":
		return "help", nil
	case first == "-version", first == "--version":
		return "version", args[1:]
	case strings.HasPrefix(first, "-"):
		return defaultCommand, args
	}
	return args[0], args[1:]
}

func hintFor(unknown string) string {
	if strings.HasSuffix(unknown, ".yaml") || strings.HasSuffix(unknown, ".yml") {
		return "To serve with that file, run 'sbiproxy -config " + unknown + "'."
	}
	return "Run 'sbiproxy --help' for the commands."
}

func (c command) run(std Streams, args []string) error {
	flags := flag.NewFlagSet(c.name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	body := c.define(flags)
	// Flags may follow other arguments, which package flag alone does not allow.
	var plain []string
	for {
		if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
			c.printHelp(std.Out, flags)
			return nil
		} else if err != nil {
			return usageError(err.Error())
		}
		if flags.NArg() == 0 {
			return body(std, plain)
		}
		plain, args = append(plain, flags.Arg(0)), flags.Args()[1:]
	}
}

// noArguments refuses arguments where a command takes only flags.
func noArguments(args []string) error {
	if len(args) > 0 {
		return usagef("unexpected argument %q", args[0])
	}
	return nil
}
