module github.com/toolgate/toolgate

go 1.26.0

require (
	github.com/go-json-experiment/json v1.27.2
	github.com/google/btree v1.1.3
	github.com/gowebpki/jcs v1.0.1
	golang.org/x/crypto v0.60.0
	pgregory.net/rapid v1.3.0
)

require (
	github.com/stretchr/testify v1.12.1 // indirect
	golang.org/x/sys v0.50.0 // indirect
)
