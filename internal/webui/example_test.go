package webui_test

import (
	"fmt"
	"io/fs"
	"testing/fstest"

	"github.com/toolgate/toolgate/internal/webui"
)

func ExampleFiles() {
	files := webui.Files(fstest.MapFS{"page/index.html": {}, "other.txt": {}}, "page")
	for _, name := range []string{"index.html", "shared/dom.js", "../other.txt"} {
		_, err := fs.Stat(files, name)
		fmt.Println(name, err == nil)
	}
	// Output:
	// index.html true
	// shared/dom.js true
	// ../other.txt false
}
