package service

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate"
)

// A slackMessage is the body of an incoming webhook. Slack shows the blocks, and
// the text in notifications. Other chat servers take the text.
type slackMessage struct {
	Text        string       `json:"text"`
	Markdown    bool         `json:"mrkdwn"`
	UnfurlLinks bool         `json:"unfurl_links"`
	Blocks      []slackBlock `json:"blocks"`
}

type slackBlock struct {
	Type string    `json:"type"`
	Text slackText `json:"text"`
}

type slackText struct {
	Type string `json:"type"`
	Text string `json:"text"`
}

// slackMessageOf says who asks for which tool. It has neither the arguments nor
// the reasons, which may quote them.
func slackMessageOf(request toolgate.Parked, console string) ([]byte, error) {
	q := request.Question
	tool := slackName(q.Tool)
	if q.Server != "" {
		tool += " on " + slackName(q.Server)
	}
	summary := fmt.Sprintf("A call waits for approval: %s asks to run %s.", slackName(q.Identity), tool)
	link := escapeForSlack(console + "/#approval=" + url.QueryEscape(request.ID))
	return json.Marshal(slackMessage{
		Text: summary + "\n" + link,
		Blocks: []slackBlock{
			// In plain text, nothing that an agent wrote becomes a link, a mention or a style.
			{Type: "section", Text: slackText{Type: "plain_text", Text: summary}},
			{Type: "section", Text: slackText{Type: "mrkdwn", Text: "<" + link + "|Review it in the console>"}},
		},
	})
}

// slackName quotes a name on one line, cut so that three fit in a block's 3,000 characters.
func slackName(name string) string {
	const longest = 80
	start := fmt.Sprintf("%.*s", longest, name)
	if start != name {
		start += "…"
	}
	return escapeForSlack(strconv.QuoteToGraphic(start))
}

// escapeForSlack escapes the three characters that Slack takes for markup in any text.
func escapeForSlack(text string) string {
	return strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;").Replace(text)
}
