package typed

import (
	"bytes"
	"testing"
)

func TestBytesOfTextAreJudgedAsText(t *testing.T) {
	for given, want := range map[string]string{
		`{"pin":"7391"}`:   `{"pin":"[REDACTED]"}`,
		"the pin\nis 7391": "the pin\nis [REDACTED]",
		"\xff\x00":         "\xff\x00",
	} {
		result, err := EncodeResult([]byte(given))
		if err != nil {
			t.Fatal(err)
		}
		shown := bytes.ReplaceAll(result.JSON, []byte("7391"), []byte("[REDACTED]"))
		got, fits := result.As(shown)
		if !fits || string(got) != want {
			t.Errorf("%q came back as %q (fits: %v), want %q", given, got, fits, want)
		}
	}
}
