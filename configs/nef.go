package configs

// NEF holds the settings of an embedded NEF.
type NEF struct {
	// Listen is the port of the API that applications use (3gpp-nidd).
	Listen Address `yaml:"listen"`
}

func (n *NEF) setDefaults() { n.Listen = "127.0.0.1:7781" }
