package main

import (
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/servecmd"
)

func serveCommands() []cli.Command { return []cli.Command{servecmd.Command(loader())} }
