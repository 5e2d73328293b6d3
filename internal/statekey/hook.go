package statekey

// HookCall is followed by a hash of a coding agent's call. Its value is a JSON array
// of the times that the call was judged, each with its permit.
const HookCall = "hook/v1/call/"
