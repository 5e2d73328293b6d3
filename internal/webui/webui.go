// Package webui holds what our pages have in common: the style sheet, and the
// scripts that build elements and talk to a server.
package webui

import (
	"embed"
	"io/fs"
	"path"
	"strings"
)

//go:embed shared
var shared embed.FS

// Style is shared/base.css, for a page that must be one file.
//
//go:embed shared/base.css
var Style string

// Files returns a page's own files, which are in a folder of own, with the common
// ones beside them under shared/.
func Files(own fs.FS, folder string) fs.FS { return site{own: own, folder: folder} }

type site struct {
	own    fs.FS
	folder string
}

func (s site) Open(name string) (fs.File, error) {
	if !fs.ValidPath(name) {
		return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrInvalid}
	}
	if strings.HasPrefix(name, "shared/") {
		return shared.Open(name)
	}
	return s.own.Open(path.Join(s.folder, name))
}
