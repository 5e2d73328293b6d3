// Package openaipeer holds the chat API provider and its scripted server to OpenAI's
// own SDK. It is a module of its own, so that importers never require the SDK.
package openaipeer
