package proxy

import (
	"slices"
	"strings"
	"unicode"
)

// A wordList holds words, each between spaces.
type wordList string

// What a tool does, by its name or by the first word of its description.
const (
	readVerbs wordList = " read list get search find show view describe inspect retrieve lookup grep glob summarize summarise "
	// readNouns name what is only looked at.
	readNouns wordList = " status stat stats info tree diff logs history summary diagnostics references blame metadata details count top "
	// readHints need the description or the annotations to agree.
	readHints wordList = " open log snapshot screenshot query fetch check echo context schema "
	// answerVerbs begin the descriptions of readers, and of some others too.
	answerVerbs wordList = " return provide echo "

	writeVerbs wordList = " write edit create add update upsert set put save append patch insert make mkdir copy move rename replace modify change " +
		"upload send push apply toggle trigger start stop restart install mark publish submit approve reject cancel close assign grant revoke " +
		"enable disable pay buy sell refund charge invite reply forward share scale sync import restore revert rotate click fill press "
	// writeNouns are verbs too, unless one of readVerbs comes first, as in get_commit.
	writeNouns  wordList = " commit post merge deploy release build order book transfer comment schedule archive "
	deleteVerbs wordList = " delete remove rm drop unlink purge clear destroy truncate reset kill wipe erase terminate prune "
	execVerbs   wordList = " exec execute spawn eval evaluate invoke launch "
	execNouns   wordList = " run shell bash command script sql "
	// joiningWords hide a second verb, as in get_or_make.
	joiningWords wordList = " and or then "
)

// What a tool reaches.
const (
	secretWords wordList = " env environment secret secrets token tokens password passwords credential credentials key keys apikey keychain jwt " +
		"cookie cookies localstorage sessionstorage indexeddb kubeconfig "
	// secretTopics count in a description, where the other secretWords are too common.
	secretTopics wordList = " cookie cookies localstorage sessionstorage indexeddb kubeconfig credentials password passwords "

	browserWords wordList = " browser playwright puppeteer selenium "
	webWords     wordList = browserWords + "web website webpage internet online crawl scrape wikipedia brave duckduckgo bing " +
		"browse rss news tweet tweets twitter reddit youtube "
	// postWords name what strangers can write into a user's own systems.
	postWords    wordList = " issue issues ticket tickets comment comments reviews page "
	mailWords    wordList = " mail email emails inbox gmail slack "
	forgeWords   wordList = " github gitlab bitbucket gitea gist gists "
	clusterWords wordList = " kubernetes kubectl k8s openshift cluster pod pods "
	cloudWords   wordList = " bucket s3 dropbox onedrive sharepoint gdrive "
)

// What an argument names.
const (
	pathWords wordList = " path paths file files filename filenames filepath filepaths pathname dir dirs dirname dirpath directory directories " +
		"folder folders cwd workdir "
	// endWords name a path if the tool or the argument is said to be about files.
	endWords wordList = " source sources src from destination dest dst to target input output root location repo repository "
	// otherPaths come before "path" where it is no file's.
	otherPaths wordList = " package import module class json key field property url api endpoint cookie remote "
	urlWords   wordList = " url urls uri uris href "
	hostWords  wordList = " host hostname domain "
	codeWords  wordList = " command cmd script sql "
)

func (l wordList) has(word string) bool { return strings.Contains(string(l), " "+word+" ") }

// hasVerb also takes a verb's third person.
func (l wordList) hasVerb(word string) bool {
	return l.has(word) || l.has(strings.TrimSuffix(word, "s")) || l.has(strings.TrimSuffix(word, "es"))
}

// A phrase is the words of a name or of a text, in lower case.
type phrase []string

// wordsOfName splits snake_case, kebab-case and camelCase.
func wordsOfName(name string) phrase {
	var b strings.Builder
	var last rune
	for _, r := range name {
		if unicode.IsUpper(r) && unicode.IsLower(last) {
			b.WriteByte(' ')
		}
		b.WriteRune(r)
		last = r
	}
	return wordsOfText(b.String())
}

func wordsOfText(text string) phrase {
	return strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}

// firstSentence returns the words in which a description says what its tool does.
func firstSentence(description string) phrase {
	sentence, _, _ := strings.Cut(strings.TrimSpace(description), "\n\n")
	sentence, _, _ = strings.Cut(strings.Join(strings.Fields(sentence), " "), ". ")
	return wordsOfText(sentence)
}

func (p phrase) has(l wordList) bool { return slices.ContainsFunc(p, l.has) }

// says reports whether the phrase holds any of these runs of words.
func (p phrase) says(runs ...string) bool {
	text := wordList(" " + strings.Join(p, " ") + " ")
	return slices.ContainsFunc(runs, text.has)
}

func (p phrase) first() string {
	if len(p) == 0 {
		return ""
	}
	return p[0]
}

func (p phrase) last() string {
	if len(p) == 0 {
		return ""
	}
	return p[len(p)-1]
}
