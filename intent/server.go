package intent

// A Server is the MCP server that a call is for. It is no part of the intent:
// the host vouches for it.
type Server struct {
	// ID identifies the server in a trust snapshot.
	ID string `json:"server_id,omitempty"`
	// Name identifies it if there is no id.
	Name string `json:"server_name,omitempty"`
	// Publisher is who publishes it.
	Publisher string `json:"publisher,omitempty"`
	// Source is where it was installed from.
	Source string `json:"source,omitempty"`
	// Endpoint is where it listens.
	Endpoint string `json:"endpoint,omitempty"`
}
