// Package clients holds the clients of "toolgate serve" for Python and JavaScript.
// Each is one file to copy. The Go code here only tests them against the service.
package clients
