package conformance

import (
	"embed"
	"io/fs"
)

//go:embed vectors
var vectorFiles embed.FS

// Vectors returns test vectors for implementations in other languages: JSON files
// such as v1/canonical.json, each of which describes its own members. A published
// vector never changes, though more may be added. Write them out with [os.CopyFS].
func Vectors() fs.FS { return must(fs.Sub(vectorFiles, "vectors")) }
