package configs

// Log says what is logged, and in which form. Logs go to standard error.
type Log struct {
	// Level is the least that is logged: debug, info, warn or error.
	Level string `yaml:"level"`
	// Format is text, json, or auto for text on a terminal and JSON otherwise.
	Format string `yaml:"format"`
	// Subscribers logs subscriber IDs whole, where they are otherwise masked.
	Subscribers bool `yaml:"subscribers"`
	// Access is the share of requests that get a line: 0 for none, 1 for all.
	Access float64 `yaml:"access"`
}

func (l *Log) setDefaults() { l.Level, l.Format = "info", "auto" }

func (l *Log) validate(r report) {
	r.choice("level", &l.Level, "debug", "info", "warn", "error")
	r.choice("format", &l.Format, "auto", "text", "json")
	between(r, "access", l.Access, 0, 1)
}
