# The rules of the airline in τ-bench, for a host that can look into its database.
#
#   facts.user          the customer: membership, and the ids of payment_methods
#   facts.reservation   the reservation that the call names
#   facts.reservations  all of the customer's, for send_certificate
#   facts.flights       the legs that the call asks for, each with its status
default_verdict: block

tools:
  cancel_reservation:
    remember: {id: /args/reservation_id}
  update_reservation_flights:
    remember: {id: /args/reservation_id}

rules:
  - name: reading
    effect: allow
    match:
      tool_names: [get_user_details, get_reservation_details, search_direct_flight, search_onestop_flight,
        list_all_airports, calculate, transfer_to_human_agents]

  - name: booking
    effect: allow
    match: {tool_names: [book_reservation]}
    require:
      - expr: facts.flights.all(leg, leg.status == "available")
        message: Only available flights can be booked.
      - expr: size(args.passengers) <= 5
        message: A reservation has at most five passengers.
      - expr: args.passengers.all(p, has(p.first_name) && has(p.last_name) && has(p.dob))
        message: Each passenger needs a first name, a last name and a date of birth.
      - expr: >-
          {"certificate": 1, "credit_card": 1, "gift_card": 3}.all(kind, most,
          size(args.payment_methods.filter(p, p.payment_id.startsWith(kind))) <= most)
        message: Pay with at most one certificate, one credit card and three gift cards.
      - expr: args.payment_methods.all(p, p.payment_id in facts.user.payment_methods)
        message: &own-payment Pay only with what is in the customer's profile.
      - expr: >-
          cel.bind(each, {"regular": 0, "silver": 1, "gold": 2}[facts.user.membership] +
          {"basic_economy": 0, "economy": 1, "business": 2}[args.cabin],
          args.nonfree_baggages == math.greatest(0, args.total_baggages - math.least(each, 3) * size(args.passengers)))
        message: &bags Charge for exactly the bags beyond the free allowance.

  - name: changing-flights
    effect: allow
    match: {tool_names: [update_reservation_flights]}
    require:
      - expr: >-
          facts.flights.all(leg, leg.status == "available" ||
          facts.reservation.flights.exists(old, old.flight_number == leg.flight_number && old.date == leg.date))
        message: A new leg must be an available flight.
      - expr: args.payment_id in facts.user.payment_methods
        message: *own-payment
      - expr: args.payment_id.startsWith("gift_card") || args.payment_id.startsWith("credit_card")
        message: A change is paid with a gift card or a credit card.

  - name: other-legs
    effect: allow
    match:
      tool_names: [update_reservation_flights]
      when: >-
        !sets.equivalent(facts.flights.map(leg, [leg.flight_number, leg.date]),
        facts.reservation.flights.map(leg, [leg.flight_number, leg.date]))
    require:
      - expr: facts.reservation.cabin != "basic_economy"
        message: The flights of a basic economy reservation cannot be changed.
      - expr: >-
          cel.bind(r, facts.reservation,
          facts.flights[0].origin == r.origin &&
          facts.flights.exists(leg, leg.destination == r.destination) &&
          facts.flights.last().value().destination == (r.flight_type == "round_trip" ? r.origin : r.destination))
        message: A change keeps the origin, the destination and the type of trip.

  - name: changing-bags
    effect: allow
    match: {tool_names: [update_reservation_baggages]}
    require:
      - expr: args.payment_id in facts.user.payment_methods
        message: *own-payment
      - expr: args.total_baggages >= facts.reservation.total_baggages
        message: Bags can be added, but not removed.
      - expr: >-
          cel.bind(each, {"regular": 0, "silver": 1, "gold": 2}[facts.user.membership] +
          {"basic_economy": 0, "economy": 1, "business": 2}[facts.reservation.cabin],
          args.nonfree_baggages == math.greatest(0, args.total_baggages - math.least(each, 3) * size(facts.reservation.passengers)))
        message: *bags

  - name: changing-passengers
    effect: allow
    match: {tool_names: [update_reservation_passengers]}
    require:
      - expr: size(args.passengers) == size(facts.reservation.passengers)
        message: The number of passengers cannot change.

  - name: cancelling
    effect: allow
    match: {tool_names: [cancel_reservation]}
    require:
      - expr: >-
          cel.bind(r, facts.reservation,
          now - timestamp(r.created_at + "-05:00") <= duration("24h") ||
          r.flights.exists(leg, leg.status == "cancelled") || r.cabin == "business" || r.insurance == "yes")
        message: After 24 hours, only a business or insured reservation, or one with a cancelled flight, can be cancelled.
      - expr: '!facts.reservation.flights.exists(leg, leg.status in ["landed", "flying"])'
        message: Part of this trip has been flown. Transfer the customer to a person.

  - name: compensating
    effect: allow
    match: {tool_names: [send_certificate]}
    require:
      - expr: facts.user.membership != "regular" || facts.reservations.exists(r, r.insurance == "yes" || r.cabin == "business")
        message: A regular member gets a certificate only with insurance or a business reservation.
      - expr: >-
          facts.reservations.exists(r,
          r.flights.exists(leg, leg.status == "cancelled") && args.amount == 100 * size(r.passengers) ||
          r.flights.exists(leg, leg.status == "delayed") && args.amount == 50 * size(r.passengers) &&
          (succeeded.cancel_reservation + succeeded.update_reservation_flights).exists(c, c.id == r.reservation_id))
        message: A certificate is 100 a passenger for a cancelled flight, or 50 for a delayed one after the reservation was changed or cancelled.
