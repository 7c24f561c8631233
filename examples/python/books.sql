CREATE TABLE blocks (  -- each block's latest booking, even if that is a CANCEL
    block_id text PRIMARY KEY, revision bigint, booking_id text, action text,
    trade_date date, client text, product text, side text, currency text);
CREATE TABLE accounts (  -- what stands
    block_id text REFERENCES blocks ON DELETE CASCADE, account text,
    quantity numeric, price numeric, net numeric, PRIMARY KEY (block_id, account));
CREATE TABLE subscriber AS SELECT NULL::text AS position;

CREATE VIEW statement AS  -- as `fairfill statement` works it out
SELECT trade_date, client, digest, currency, side, sum(quantity) AS quantity, sum(net) AS net
FROM blocks JOIN accounts USING (block_id) JOIN (
    SELECT trade_date, client, encode(sha256(convert_to(
        string_agg(booking_id || E'\n', '' ORDER BY booking_id COLLATE "C"), 'UTF8')), 'hex') AS digest
    FROM blocks WHERE action <> 'CANCEL' GROUP BY trade_date, client
) AS digests USING (trade_date, client)
GROUP BY trade_date, client, digest, currency, side;
