package repocheck

import "strings"

// A Block is a fenced block of a Markdown page.
type Block struct {
	// Language is the word after the opening fence.
	Language string
	// Line is where the opening fence stands, from 1.
	Line int
	// Text is what the fences hold.
	Text string
}

// Blocks returns the fenced blocks of a page, in order.
func Blocks(page string) (blocks []Block) {
	open := false
	for i, line := range strings.Split(page, "\n") {
		language, fence := strings.CutPrefix(strings.TrimSpace(line), "```")
		switch {
		case fence && !open:
			blocks = append(blocks, Block{Language: language, Line: i + 1})
		case !fence && open:
			blocks[len(blocks)-1].Text += line + "\n"
		}
		open = open != fence
	}
	return blocks
}

// Commands returns the commands of a shell text, one for each line, with
// continuations joined, comments dropped and spaces folded.
func Commands(text string) (commands []string) {
	for line := range strings.Lines(strings.ReplaceAll(text, "\\\n", " ")) {
		line, _, _ = strings.Cut(" "+line, " #")
		if command := Fold(line); command != "" {
			commands = append(commands, command)
		}
	}
	return commands
}

// Fold makes each run of white space one space, so that texts compare whatever
// their indentation.
func Fold(text string) string { return strings.Join(strings.Fields(text), " ") }
