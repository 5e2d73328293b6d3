// Package acrossstores tests the Guard on SQLite and PostgreSQL. These tests are
// not the root package's, since the drivers would then reach every importer's go.sum.
package acrossstores
