// Package scratchimage makes container images from this machine's files, for an
// engine that can pull none.
package scratchimage

import (
	"archive/tar"
	"bytes"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// Import makes an image that holds nothing but files, given as a path in the image
// and a path here. The caller removes it.
func Import(entrypoint string, files map[string]string) (image string, _ error) {
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	for name, source := range files {
		data, err := os.ReadFile(source)
		if err != nil {
			return "", err
		}
		if err := w.WriteHeader(&tar.Header{Name: strings.TrimPrefix(name, "/"), Mode: 0o755, Size: int64(len(data))}); err != nil {
			return "", err
		}
		if _, err := w.Write(data); err != nil {
			return "", err
		}
	}
	if err := w.Close(); err != nil {
		return "", err
	}
	image = "toolgate-test:" + strings.ToLower(rand.Text())
	cmd := exec.Command("docker", "import", "--change", fmt.Sprintf("ENTRYPOINT [%q]", entrypoint), "-", image)
	cmd.Stdin = &archive
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("docker import: %w: %s", err, out)
	}
	return image, nil
}

// Remove deletes an image.
func Remove(image string) error {
	if out, err := exec.Command("docker", "rmi", image).CombinedOutput(); err != nil {
		return fmt.Errorf("docker rmi: %w: %s", err, out)
	}
	return nil
}

// Programs returns, as files for Import, some programs in /bin with their libraries.
func Programs(names ...string) (map[string]string, error) {
	files := map[string]string{}
	for _, name := range names {
		path, err := exec.LookPath(name)
		if err != nil {
			return nil, err
		}
		libraries, err := exec.Command("ldd", path).Output()
		if err != nil {
			return nil, fmt.Errorf("ldd %s: %w", path, err)
		}
		files["/bin/"+name] = path
		for word := range strings.FieldsSeq(string(libraries)) {
			if strings.HasPrefix(word, "/") {
				files[word] = word
			}
		}
	}
	return files, nil
}
