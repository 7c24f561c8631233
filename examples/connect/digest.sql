SELECT client, encode(sha256(string_agg(booking_id || E'\n', '' ORDER BY booking_id COLLATE "C")::bytea), 'hex')
FROM (SELECT DISTINCT client, booking_id FROM account_bookings WHERE trade_date = :'trade_date') AS standing
GROUP BY client;
