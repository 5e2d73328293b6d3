package wasm

import (
	"context"
	"io/fs"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/experimental/sys"
	"github.com/tetratelabs/wazero/experimental/sysfs"
	"github.com/tetratelabs/wazero/imports/wasi_snapshot_preview1"
)

// maxOpenFiles keeps an instance from using up the host's file descriptors.
const maxOpenFiles = 256

// provideWASI leaves out the work of fd_renumber, for which the engine would grow a
// table to whatever number it is given, outside the memory cap.
func provideWASI(ctx context.Context, r wazero.Runtime) error {
	const notSupported = 58
	host := r.NewHostModuleBuilder(wasi_snapshot_preview1.ModuleName)
	wasi_snapshot_preview1.NewFunctionExporter().ExportFunctions(host)
	host.NewFunctionBuilder().WithFunc(func(_, _ uint32) uint32 { return notSupported }).Export("fd_renumber")
	_, err := host.Instantiate(ctx)
	return err
}

// mount makes files the root folder of one instance.
func mount(files fs.FS) wazero.FSConfig {
	return wazero.NewFSConfig().(sysfs.FSConfig).WithSysFSMount(&countedFS{FS: &sysfs.AdaptFS{FS: files}}, "")
}

// A countedFS needs no lock, since an instance has one thread.
type countedFS struct {
	sys.FS
	open int
}

func (c *countedFS) OpenFile(path string, flag sys.Oflag, perm fs.FileMode) (sys.File, sys.Errno) {
	if c.open >= maxOpenFiles {
		return nil, sys.EPERM // the engine has no EMFILE
	}
	f, errno := c.FS.OpenFile(path, flag, perm)
	if errno != 0 {
		return nil, errno
	}
	c.open++
	return &countedFile{f, c}, 0
}

type countedFile struct {
	sys.File
	in *countedFS // nil once it is closed
}

func (f *countedFile) Close() sys.Errno {
	if f.in != nil {
		f.in.open--
		f.in = nil
	}
	return f.File.Close()
}
