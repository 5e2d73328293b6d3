package main

import (
	"reflect"

	"github.com/toolgate/toolgate/toolrun"
)

func toolrunDocuments() []document {
	return []document{
		{name: "toolrun/request", of: reflect.TypeFor[toolrun.Request](), optional: []string{"runtime", "auth", "trace"}},
		{name: "toolrun/response", of: reflect.TypeFor[toolrun.Response]()},
		{name: "toolrun/record", of: reflect.TypeFor[toolrun.Record]()},
	}
}
