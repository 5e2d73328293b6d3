// Package repocheck reads the repository itself, for the tests that keep it true:
// that the manual's commands and snippets are run, and that the exported API only
// grows.
package repocheck
