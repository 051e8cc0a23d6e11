package cli

import (
	"flag"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

func (c command) usage() string {
	name := c.name
	if name == defaultCommand {
		name = ""
	}
	return strings.Join(strings.Fields("sbiproxy "+name+" "+c.args), " ")
}

func printHelp(w io.Writer) {
	fmt.Fprint(w, "sbiproxy routes 5G SBI traffic by priority across NF sets, and carries SMS and NIDD itself.\n\nUsage:\n")
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	var examples []example
	for _, c := range commands {
		fmt.Fprintf(table, "  %s\t%s\n", c.usage(), c.summary)
		examples = append(examples, c.examples[:min(1, len(c.examples))]...)
	}
	_ = table.Flush()
	printExamples(w, examples)
	fmt.Fprint(w, "\nEvery setting has an environment variable: nrf.apiRoot is SBIPROXY_NRF_API_ROOT.\n",
		"Run 'sbiproxy help COMMAND' for a command's flags and more examples.\n")
}

func (c command) printHelp(w io.Writer, flags *flag.FlagSet) {
	fmt.Fprintf(w, "Usage: %s\n\n%s%s.\n", c.usage(), strings.ToUpper(c.summary[:1]), c.summary[1:])
	if c.details != "" {
		fmt.Fprintf(w, "\n%s\n", strings.TrimSpace(c.details))
	}
	var described strings.Builder
	flags.SetOutput(&described)
	if flags.PrintDefaults(); described.Len() > 0 {
		fmt.Fprintf(w, "\nFlags:\n%s", &described)
	}
	printExamples(w, c.examples)
}

func printExamples(w io.Writer, examples []example) {
	if len(examples) > 0 {
		fmt.Fprint(w, "\nExamples:\n")
	}
	for _, e := range examples {
		fmt.Fprintf(w, "  # %s\n  %s\n", e.purpose, e.line)
	}
}
