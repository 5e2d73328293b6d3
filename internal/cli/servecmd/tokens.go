package servecmd

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/url"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/httpaccess"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/service"
)

const (
	// operatorName goes into the evidence for whoever has the operator's token.
	operatorName       = "operator"
	maxTokensFileBytes = 1 << 20
)

// tokens are those of the environment, and those among them that were made here and so must be printed.
type tokens struct {
	service.Tokens
	operator                       string // "" if there is none
	madeForAgents, madeForOperator string
}

// gatherTokens reads the environment. hasFile says that there is a file of named tokens.
func gatherTokens(hasFile bool) (tokens, error) {
	var t tokens
	var err error
	t.Agent, err = tokenIn(agentTokenVariable)
	if err != nil {
		return t, err
	}
	if t.Agent == "" {
		t.madeForAgents = rand.Text()
		t.Agent = t.madeForAgents
	}

	t.operator, err = tokenIn(operatorTokenVariable)
	if err != nil {
		return t, err
	}
	// Where people have their own, a shared token that nobody asked for would let one of them approve twice.
	if t.operator == "" && !hasFile {
		t.madeForOperator = rand.Text()
		t.operator = t.madeForOperator
	}
	if t.operator != "" {
		t.People = map[string]string{operatorName: t.operator}
	}
	return t, nil
}

// with returns the tokens together with those in the text of a file of named tokens.
func (t tokens) with(text []byte) (service.Tokens, error) {
	people, err := parseNamedTokens(text)
	if err != nil {
		return service.Tokens{}, err
	}
	if t.operator != "" && people[operatorName] != "" {
		return service.Tokens{}, fmt.Errorf("the name %s belongs to $%s, which is set", operatorName, operatorTokenVariable)
	}
	maps.Copy(people, t.People)
	return service.Tokens{Agent: t.Agent, People: people}, nil
}

func tokenIn(variable string) (string, error) {
	token := strings.TrimSpace(os.Getenv(variable))
	if token != "" && !httpaccess.ValidToken(token) {
		return "", fmt.Errorf("$%s: a token is printable ASCII with no spaces", variable)
	}
	return token, nil
}

// parseNamedTokens returns each person's token by their name. Its errors quote
// nothing, since any word may be a token.
func parseNamedTokens(data []byte) (map[string]string, error) {
	data, err := textfile.UTF8(data)
	if err != nil {
		return nil, err
	}
	people := map[string]string{}
	lineOfName := map[string]int{}
	lineOfToken := map[string]int{}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
	for i, line := range strings.Split(text, "\n") {
		number := i + 1
		name, token, err := parseTokenLine(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
		if name == "" {
			continue
		}
		folded := strings.ToLower(name)
		if earlier := lineOfName[folded]; earlier != 0 {
			return nil, fmt.Errorf("line %d: line %d has the same name", number, earlier)
		}
		if earlier := lineOfToken[token]; earlier != 0 {
			return nil, fmt.Errorf("line %d: line %d has the same token; each person needs their own", number, earlier)
		}
		lineOfName[folded] = number
		lineOfToken[token] = number
		people[name] = token
	}
	if len(people) == 0 {
		return nil, errors.New("it names nobody; write a line for each person, with a name and then a token")
	}
	return people, nil
}

// parseTokenLine returns no name for a line that is blank or a comment.
func parseTokenLine(line string) (name, token string, err error) {
	if !utf8.ValidString(line) {
		return "", "", errors.New("the text is not UTF-8; save it as UTF-8")
	}
	var words []string
	for word := range strings.FieldsSeq(line) {
		if strings.HasPrefix(word, "#") {
			break
		}
		words = append(words, word)
	}
	if len(words) == 0 {
		return "", "", nil
	}
	// With more words, the last of a remark could pass for the token, and the token for part of a name.
	if len(words) != 2 {
		return "", "", errors.New("want a name with no spaces, and then a token")
	}
	name = strings.TrimSuffix(words[0], ":")
	token = words[1]
	if name == "" || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return "", "", errors.New("the name is blank, or has a character that does not show")
	}
	if !httpaccess.ValidToken(token) || strings.ContainsAny(token, `"'`) {
		return "", "", errors.New("a token is printable ASCII, with no quotes")
	}
	return name, token, nil
}

// A greeting says where the server is. It has only the tokens that were made.
type greeting struct {
	URL           string `json:"url"`
	Console       string `json:"console"`
	AgentToken    string `json:"agent_token,omitempty"`
	OperatorToken string `json:"operator_token,omitempty"`
}

func (t tokens) greet(inv *cli.Invocation, listening, public string) error {
	g := greeting{URL: listening, AgentToken: t.madeForAgents, OperatorToken: t.madeForOperator}
	g.Console = strings.TrimSuffix(public, "/") + "/"
	if g.OperatorToken != "" {
		g.Console += "#token=" + url.QueryEscape(g.OperatorToken)
	}
	if inv.JSON {
		return json.NewEncoder(inv.Stdout).Encode(g)
	}

	var text cli.Page
	text.Line("Listening on %s", g.URL)
	if g.AgentToken != "" {
		text.Line("%s=%s", agentTokenVariable, g.AgentToken)
	}
	if g.OperatorToken != "" {
		text.Line("%s=%s", operatorTokenVariable, g.OperatorToken)
	}
	text.Line("Console: %s", g.Console)
	_, err := io.WriteString(inv.Stdout, text.String())
	return err
}
