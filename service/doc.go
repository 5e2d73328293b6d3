// Package service puts a [toolgate.Guard] behind HTTP: a decision API for agents in
// any language, and a console for the people who watch them. It keeps no state of
// its own, so any number of replicas can stand on one store.
//
// Make a [Service] with [New]. [Service.Handler] serves all of it behind bearer
// tokens, as "toolgate serve" does. A host with a sign-in of its own mounts
// [Service.Agents] and [Service.People] instead, under any prefix that it strips.
// Keep the two apart: whoever reaches People can approve calls.
//
// A call that needs a person is parked and answered at once, unless the Guard has
// an Approver of its own. The console's stops hold for every call that comes through
// the service; give the Guard [toolgate.KillSwitchInStore] if they must hold for the
// host's own calls too.
//
// The routes are described in openapi.yaml, beside this file, which each handler
// also serves at /v1/openapi.yaml.
package service
