// Package browsertest tests our pages in Chromium. It is a module of its own, so
// that the browser's driver stays out of our users' builds.
package browsertest
