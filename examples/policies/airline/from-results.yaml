# The rules of the airline in τ-bench with no facts, as behind mcp-proxy: all that
# is known is what the session's earlier calls returned.
#
# No result says that a flight was cancelled or delayed. So a cancellation gets no
# excuse from that, and a certificate is checked only for its size.
default_verdict: block

tools:
  get_user_details:
    remember: {id: /args/user_id, membership: /result/membership, payments: /result/payment_methods}
  get_reservation_details:
    remember:
      id: /args/reservation_id
      user: /result/user_id
      origin: /result/origin
      destination: /result/destination
      trip: /result/flight_type
      cabin: /result/cabin
      flights: /result/flights
      passengers: /result/passengers
      bags: /result/total_baggages
      insurance: /result/insurance
      payments: /result/payment_history
      created: /result/created_at
  search_direct_flight:
    remember: {date: /args/date, flights: /result}
  search_onestop_flight:
    remember: {trips: /result}
  # A change has the field names of a look-up, so the last of both is how things stand.
  update_reservation_flights:
    remember: {id: /args/reservation_id, cabin: /args/cabin, flights: /args/flights}
  update_reservation_baggages:
    remember: {id: /args/reservation_id, bags: /args/total_baggages}
  cancel_reservation:
    remember: {id: /args/reservation_id}

rules:
  - name: reading
    effect: allow
    match:
      tool_names: [get_user_details, get_reservation_details, search_direct_flight, search_onestop_flight,
        list_all_airports, calculate, transfer_to_human_agents]

  - name: look-first
    effect: allow
    match:
      tool_names: [update_reservation_flights, update_reservation_baggages, update_reservation_passengers, cancel_reservation]
    require:
      - expr: succeeded.get_reservation_details.exists(r, r.id == args.reservation_id)
        message: Look the reservation up first.

  - name: available-flights
    effect: allow
    match: {tool_names: [book_reservation, update_reservation_flights]}
    require:
      - expr: >-
          args.flights.all(leg,
          succeeded.search_direct_flight.exists(s, s.date == leg.date && s.flights.exists(f, f.flight_number == leg.flight_number)) ||
          succeeded.search_onestop_flight.exists(s, s.trips.flatten().exists(f, f.flight_number == leg.flight_number && f.date == leg.date)) ||
          succeeded.get_reservation_details.exists(r, r.flights.exists(f, f.flight_number == leg.flight_number && f.date == leg.date)))
        message: Each leg must be a flight that a search or a reservation has shown.

  - name: booking
    effect: allow
    match: {tool_names: [book_reservation]}
    require:
      - expr: size(args.passengers) <= 5
        message: A reservation has at most five passengers.
      - expr: args.passengers.all(p, has(p.first_name) && has(p.last_name) && has(p.dob))
        message: Each passenger needs a first name, a last name and a date of birth.
      - expr: >-
          {"certificate": 1, "credit_card": 1, "gift_card": 3}.all(kind, most,
          size(args.payment_methods.filter(p, p.payment_id.startsWith(kind))) <= most)
        message: Pay with at most one certificate, one credit card and three gift cards.
      - expr: succeeded.get_user_details.exists(u, u.id == args.user_id && args.payment_methods.all(p, p.payment_id in u.payments))
        message: Look the customer up, and pay only with what is in their profile.
      - expr: >-
          succeeded.get_user_details.exists(u, u.id == args.user_id &&
          cel.bind(each, {"regular": 0, "silver": 1, "gold": 2}[u.membership] + {"basic_economy": 0, "economy": 1, "business": 2}[args.cabin],
          args.nonfree_baggages == math.greatest(0, args.total_baggages - math.least(each, 3) * size(args.passengers))))
        message: &bags Charge for exactly the bags beyond the free allowance.

  - name: paying-for-a-change
    effect: allow
    match: {tool_names: [update_reservation_flights, update_reservation_baggages]}
    require:
      - expr: >-
          succeeded.get_reservation_details.exists(r, r.id == args.reservation_id &&
          (r.payments.exists(p, p.payment_id == args.payment_id) ||
          succeeded.get_user_details.exists(u, u.id == r.user && args.payment_id in u.payments)))
        message: Pay as the reservation was paid, or look the customer up and pay with what is in their profile.
      - expr: tool != "update_reservation_flights" || args.payment_id.startsWith("gift_card") || args.payment_id.startsWith("credit_card")
        message: A change of flights is paid with a gift card or a credit card.

  - name: other-legs
    effect: allow
    match:
      tool_names: [update_reservation_flights]
      when: >-
        !sets.equivalent(args.flights.map(leg, [leg.flight_number, leg.date]),
        (succeeded.get_reservation_details + succeeded.update_reservation_flights)
        .filter(r, r.id == args.reservation_id).last().value().flights.map(leg, [leg.flight_number, leg.date]))
    require:
      - expr: >-
          (succeeded.get_reservation_details + succeeded.update_reservation_flights)
          .filter(r, r.id == args.reservation_id).last().value().cabin != "basic_economy"
        message: The flights of a basic economy reservation cannot be changed.
      - expr: >-
          cel.bind(seen, (succeeded.search_direct_flight + succeeded.get_reservation_details).map(s, s.flights).flatten() +
          succeeded.search_onestop_flight.map(s, s.trips).flatten(2),
          cel.bind(legs, args.flights.map(leg, seen.filter(f, f.flight_number == leg.flight_number)[0]),
          succeeded.get_reservation_details.exists(r, r.id == args.reservation_id &&
          legs[0].origin == r.origin &&
          legs.exists(leg, leg.destination == r.destination) &&
          legs.last().value().destination == (r.trip == "round_trip" ? r.origin : r.destination))))
        message: A change keeps the origin, the destination and the type of trip.

  - name: changing-bags
    effect: allow
    match: {tool_names: [update_reservation_baggages]}
    require:
      - expr: >-
          (succeeded.get_reservation_details + succeeded.update_reservation_baggages)
          .all(r, r.id != args.reservation_id || args.total_baggages >= r.bags)
        message: Bags can be added, but not removed.
      # For a customer who has not been looked up, the count must be right for some membership.
      - expr: >-
          cel.bind(cabin, (succeeded.get_reservation_details + succeeded.update_reservation_flights)
          .filter(r, r.id == args.reservation_id).last().value().cabin,
          succeeded.get_reservation_details.exists(r, r.id == args.reservation_id &&
          {"regular": 0, "silver": 1, "gold": 2}.exists(membership, extra,
          succeeded.get_user_details.all(u, u.id != r.user || u.membership == membership) &&
          cel.bind(each, extra + {"basic_economy": 0, "economy": 1, "business": 2}[cabin],
          args.nonfree_baggages == math.greatest(0, args.total_baggages - math.least(each, 3) * size(r.passengers))))))
        message: *bags

  - name: changing-passengers
    effect: allow
    match: {tool_names: [update_reservation_passengers]}
    require:
      - expr: succeeded.get_reservation_details.exists(r, r.id == args.reservation_id && size(args.passengers) == size(r.passengers))
        message: The number of passengers cannot change.

  - name: cancelling
    effect: allow
    match: {tool_names: [cancel_reservation]}
    require:
      - expr: >-
          succeeded.get_reservation_details.exists(r, r.id == args.reservation_id &&
          (now - timestamp(r.created + "-05:00") <= duration("24h") || r.insurance == "yes")) ||
          (succeeded.get_reservation_details + succeeded.update_reservation_flights)
          .filter(r, r.id == args.reservation_id).last().value().cabin == "business"
        message: After 24 hours, only a business or insured reservation can be cancelled. If the airline cancelled a flight, transfer the customer to a person.
      - expr: >-
          (succeeded.get_reservation_details + succeeded.update_reservation_flights)
          .filter(r, r.id == args.reservation_id).last().value()
          .flights.all(leg, timestamp(leg.date + "T23:59:59-05:00") >= now)
        message: Part of this trip lies in the past. Transfer the customer to a person.

  - name: compensating
    effect: allow
    match: {tool_names: [send_certificate]}
    require:
      - expr: >-
          succeeded.get_user_details.exists(u, u.id == args.user_id && u.membership != "regular") ||
          succeeded.get_reservation_details.exists(r, r.user == args.user_id && (r.insurance == "yes" || r.cabin == "business"))
        message: A regular member gets a certificate only with insurance or a business reservation.
      - expr: >-
          succeeded.get_reservation_details.exists(r, r.user == args.user_id &&
          (args.amount == 100 * size(r.passengers) ||
          args.amount == 50 * size(r.passengers) &&
          (succeeded.cancel_reservation + succeeded.update_reservation_flights).exists(c, c.id == r.id)))
        message: A certificate is 100 a passenger for a cancelled flight, or 50 for a delayed one after the reservation was changed or cancelled.
