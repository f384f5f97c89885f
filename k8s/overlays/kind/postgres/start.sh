set -eu

# The first start makes a user and a database for each service. A start that is cut short leaves only the draft.
if [ ! -d "$PGDATA" ]; then
  draft="$PGDATA.draft"
  rm -rf "$draft"
  initdb --pgdata "$draft" --username postgres --auth reject --encoding UTF8 --locale C --no-instructions
  # A statement that failed would be logged with its password.
  postgres --single -D "$draft" -c exit_on_error=on -c log_min_error_statement=panic postgres >/dev/null <<SQL
CREATE ROLE orders LOGIN PASSWORD '$ORDERS_PASSWORD'
CREATE DATABASE orders OWNER orders
CREATE ROLE inventory LOGIN PASSWORD '$INVENTORY_PASSWORD'
CREATE DATABASE inventory OWNER inventory
SQL
  mv "$draft" "$PGDATA"
fi

exec postgres -c config_file=/etc/store/config/postgresql.conf
