package main

import (
	"reflect"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/session"
)

func sessionDocuments() []document {
	position, _ := reflect.TypeFor[session.Journal]().FieldByName("at")
	header, _ := position.Type.Elem().FieldByName("header")
	return []document{
		{name: "session/journal", schemaID: session.JournalSchemaID, of: header.Type, optional: []string{"events"}},
		{name: "session/event", schemaID: session.EventSchemaID, of: reflect.TypeFor[session.Event]()},
		{name: "session/checkpoint", schemaID: session.CheckpointSchemaID, of: reflect.TypeFor[session.Checkpoint]()},
		{name: "session/chain", schemaID: session.ChainSchemaID, of: reflect.TypeFor[session.Chain]()},
		{name: "session/call_log_line", of: reflect.TypeFor[session.LogLine](), optional: []string{"issued_at", "approved_at", "expires_at"}},
		{name: "session/seal", schemaID: evidence.SealSchemaID, majors: "[12]", of: reflect.TypeFor[evidence.SealPart]()},
	}
}
