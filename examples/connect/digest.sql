WITH day AS (SELECT * FROM account_bookings WHERE trade_date = :'trade_date'),
digests AS (
    SELECT client, encode(sha256(convert_to(
        string_agg(booking_id || E'\n', '' ORDER BY booking_id COLLATE "C"), 'UTF8')), 'hex') AS digest
    FROM (SELECT DISTINCT client, booking_id FROM day) AS standing GROUP BY client
)
SELECT client, currency, side, trim_scale(sum(quantity)) AS quantity, trim_scale(sum(gross)) AS gross,
       trim_scale(sum(charges)) AS charges, trim_scale(sum(net)) AS net, digest
FROM day JOIN digests USING (client)
GROUP BY client, currency, side, digest ORDER BY client, currency, side;
