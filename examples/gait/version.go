package main

import (
	"flag"

	"github.com/toolgate/toolgate/internal/wire"
)

func versionCommands() []command {
	return []command{{name: "version", summary: "Print the version.", setup: version}}
}

func version(*flag.FlagSet) action {
	return func(*invocation) (report, error) {
		fields := struct {
			Version string `json:"version"`
		}{wire.Producer}
		return report{fields: fields, text: "gait " + wire.Producer}, nil
	}
}
