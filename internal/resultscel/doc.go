// Package resultscel tests the rules on results with real expressions. These tests are
// not package results's, since CEL would then reach every importer's go.sum.
package resultscel
