ALTER TABLE holdings ADD COLUMN stated_symbol VARCHAR;
ALTER TABLE holdings ADD COLUMN account VARCHAR;
ALTER TABLE holdings ADD COLUMN local_value DOUBLE;
ALTER TABLE holdings ADD COLUMN local_currency VARCHAR;
ALTER TABLE holdings ADD COLUMN nav DOUBLE;
COMMENT ON COLUMN holdings.value IS 'The value in the currency of the book, as stated or from local_value; negative for a short. NULL if only a quantity was stated';
COMMENT ON COLUMN holdings.price IS 'The price as stated, if any, in the unit of the closes';
COMMENT ON COLUMN holdings.stated_symbol IS 'The name in the file, if that is an alias or a word for cash';
COMMENT ON COLUMN holdings.account IS 'The account or fund that the file gives it to';
COMMENT ON COLUMN holdings.local_value IS 'The value as stated, if that is in another currency and is converted at the stored rate';
COMMENT ON COLUMN holdings.local_currency IS 'The currency of local_value';
COMMENT ON COLUMN holdings.nav IS 'The stated net asset value of its account, if only the stored closes and rates can check that';

ALTER TABLE replaced_holdings ADD COLUMN stated_symbol VARCHAR;
ALTER TABLE replaced_holdings ADD COLUMN account VARCHAR;
ALTER TABLE replaced_holdings ADD COLUMN local_value DOUBLE;
ALTER TABLE replaced_holdings ADD COLUMN local_currency VARCHAR;
ALTER TABLE replaced_holdings ADD COLUMN nav DOUBLE;
COMMENT ON COLUMN replaced_holdings.stated_symbol IS 'See holdings';
COMMENT ON COLUMN replaced_holdings.account IS 'See holdings';
COMMENT ON COLUMN replaced_holdings.local_value IS 'See holdings';
COMMENT ON COLUMN replaced_holdings.local_currency IS 'See holdings';
COMMENT ON COLUMN replaced_holdings.nav IS 'See holdings';

CREATE TABLE instruments (
    symbol VARCHAR NOT NULL,
    aliases VARCHAR,
    currency VARCHAR,
    multiplier DOUBLE,
    future BOOLEAN,
    proxy VARCHAR,
    calendar VARCHAR,
    implied VARCHAR
);
COMMENT ON TABLE instruments IS 'The instruments file. Each of its groupings is a further column';
COMMENT ON COLUMN instruments.symbol IS 'The name under which its prices are stored';
COMMENT ON COLUMN instruments.aliases IS 'Its other names in holdings files, with a semicolon between them';
COMMENT ON COLUMN instruments.currency IS 'The currency of its prices';
COMMENT ON COLUMN instruments.multiplier IS 'The money per unit held and price point';
COMMENT ON COLUMN instruments.future IS 'Whether it is a future; if NULL, it is one when its multiplier is not 1';
COMMENT ON COLUMN instruments.proxy IS 'The symbol that fills in before its history begins';
COMMENT ON COLUMN instruments.calendar IS 'The calendar of its exchange, such as XNYS';
COMMENT ON COLUMN instruments.implied IS 'The symbol of an index of its implied volatility';

CREATE TABLE symbol_groups (
    symbol VARCHAR NOT NULL,
    "grouping" VARCHAR NOT NULL,
    name VARCHAR NOT NULL
);
COMMENT ON TABLE symbol_groups IS 'The group of each symbol in each grouping, from the instruments file or else from holdings files';
COMMENT ON COLUMN symbol_groups.symbol IS 'The instrument';
COMMENT ON COLUMN symbol_groups."grouping" IS 'The heading in small letters, such as sector';
COMMENT ON COLUMN symbol_groups.name IS 'The group, such as Energy';

CREATE TABLE _holdings_facts (
    book VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    fact VARCHAR NOT NULL,
    text VARCHAR NOT NULL,
    date DATE NOT NULL
);
COMMENT ON TABLE _holdings_facts IS 'Internal: what the holdings files last said of each symbol';
COMMENT ON COLUMN _holdings_facts.book IS 'The book whose file said it';
COMMENT ON COLUMN _holdings_facts.symbol IS 'The instrument';
COMMENT ON COLUMN _holdings_facts.fact IS 'currency, multiplier, future, or group and the name of a grouping';
COMMENT ON COLUMN _holdings_facts.text IS 'What was said; empty if it is what the book would assume';
COMMENT ON COLUMN _holdings_facts.date IS 'The last date of that file';

CREATE TABLE _holdings_issues (
    book VARCHAR NOT NULL,
    origin VARCHAR NOT NULL,
    date DATE,
    kind VARCHAR NOT NULL,
    share DOUBLE,
    detail VARCHAR NOT NULL,
    urgent BOOLEAN NOT NULL
);
COMMENT ON TABLE _holdings_issues IS 'Internal: the questions and failed checks of each holdings file, so that it need not be read again';
COMMENT ON COLUMN _holdings_issues.book IS 'The book that it was read for';
COMMENT ON COLUMN _holdings_issues.origin IS 'The file';
COMMENT ON COLUMN _holdings_issues.date IS 'The holdings date; NULL for all of the file';
COMMENT ON COLUMN _holdings_issues.kind IS 'See book_issues';
COMMENT ON COLUMN _holdings_issues.share IS 'See book_issues';
COMMENT ON COLUMN _holdings_issues.detail IS 'See book_issues';
COMMENT ON COLUMN _holdings_issues.urgent IS 'See book_issues';
