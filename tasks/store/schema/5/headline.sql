DROP TABLE _quarterly_scores;
DELETE FROM _progress WHERE starts_with(step, 'compare ');
