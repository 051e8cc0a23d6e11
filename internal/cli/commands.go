package cli

// defaultCommand runs when the arguments name no other.
const defaultCommand = "serve"

// commands is in the order of the help text.
var commands = []command{
	serveCommand,
	checkCommand,
	storeCommand,
	demoCommand,
	decodeCommand,
	versionCommand,
}
