package typed

type Security = security

func (p *Profile) Fields() *profile { return &p.fields }

func (p *Profile) Reseal() (err error) {
	p.fields.ProfileDigest, err = p.fields.digest()
	return err
}
