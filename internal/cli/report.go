package cli

import (
	"bufio"
	"cmp"
	"fmt"
	"strings"
)

// A Report is what a command found.
type Report struct {
	Fields any    // a struct whose members join the JSON answer
	Text   string // the answer without --json
	Exit   ExitCode
	NotOK  bool // a negative finding; a verdict is not one
	// Printed says that the command has written its answer as it went. Only an error is added.
	Printed bool
}

// Finding is the report of a command that worked, and exits with code unless ok.
func Finding(ok bool, code ExitCode, fields any, text *Page) Report {
	if ok {
		code = ExitOK
	}
	return Report{Fields: fields, Text: text.String(), Exit: code, NotOK: !ok}
}

type header struct {
	OK            bool   `json:"ok"`
	CorrelationID string `json:"correlation_id"`
}

type errorFields struct {
	Error     string `json:"error"`
	Code      string `json:"error_code"`
	Category  string `json:"error_category"`
	Retryable bool   `json:"retryable"`
	Hint      string `json:"hint"`
}

// print writes the answer, errors included, to standard output. cmd is zero if
// the arguments named none.
func (p Program) print(inv *Invocation, cmd Command, report Report, err error) ExitCode {
	if cmd.Hook {
		return printHook(inv, report, err)
	}
	if report.Printed && err == nil {
		return report.Exit
	}
	label := cmp.Or(cmd.Name, p.Name)
	exit := report.Exit
	top := header{OK: err == nil && !report.NotOK, CorrelationID: inv.CorrelationID}
	objects := []any{top, report.Fields, cmd.Always}
	text := report.Text
	if text != "" && !strings.HasSuffix(text, "\n") {
		text += "\n"
	}

	if err != nil {
		if p.Advise != nil {
			err = p.Advise(err)
		}
		failure := Classify(err)
		exit = failure.Exit
		code, category := exit.names()
		hint := cmp.Or(failure.Hint, p.usageHint(cmd))
		message := hidePasswords(err.Error())
		fields := errorFields{Error: message, Code: cmp.Or(failure.Code, code), Category: category, Hint: hint}
		objects = append(objects, fields, failure.Fields)
		text += fmt.Sprintf("%s error: %s\nhint: %s\n", label, message, hint)
	}

	out := bufio.NewWriterSize(inv.Stdout, 64<<10)
	if !inv.JSON {
		_, _ = out.WriteString(text) // Flush reports it
	} else if err := mergeObjects(out, objects); err != nil {
		fmt.Fprintln(inv.Stderr, label+" error:", err)
		return cmp.Or(exit, ExitInternal)
	}
	if err := out.Flush(); err != nil {
		return cmp.Or(exit, ExitInternal)
	}
	return exit
}

func (p Program) usageHint(cmd Command) string {
	if cmd.Name == "" {
		return fmt.Sprintf(`run "%s help" for the commands`, p.Name)
	}
	return fmt.Sprintf(`run "%s %s --help" for its usage`, p.Name, cmd.Name)
}

func printHook(inv *Invocation, report Report, err error) ExitCode {
	if err == nil {
		_, err = fmt.Fprintln(inv.Stdout, report.Text)
	}
	if err != nil {
		fmt.Fprintf(inv.Stderr, "%s %s: %s\n", inv.Program, inv.Command, hidePasswords(err.Error()))
		return exitHookFailed
	}
	return ExitOK
}
