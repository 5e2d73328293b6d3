package judge

// Option makes a toolgate.CallOption that sets what only this module's own ways in may say:
//
//	judge.Option[toolgate.CallOption](func(o *judge.Options) { o.Output = judge.OutputFixed })
func Option[CallOption ~func(Holder), Holder interface{ options() *Options }](set func(*Options)) CallOption {
	return func(h Holder) { set(h.options()) }
}

// options is promoted to the root's own type of options, which embeds these.
func (o *Options) options() *Options { return o }
