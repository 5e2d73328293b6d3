// Package mcppeers tests the MCP proxy against a second implementation of the
// protocol. It is a module of its own, so that users need not download that one.
package mcppeers
